"""The zero of a function of one unknown, between two places where its signs differ.

SciPy's `brentq` would do, but importing it takes a third of a second, in each process of a map.
"""

from collections.abc import Callable


def zero_between(
    function: Callable[[float], float], a: float, b: float, *, width: float, tries: int
) -> float:
    """A place at which the function was called, and is zero, or least at the ends of the last bracket.

    Each step interpolates the inverse function by a parabola where that is monotonic, and else bisects
    (Chandrupatla 1997). The search ends at a bracket of this `width`, or after so many `tries` inside.
    """
    at_a, at_b, share = function(a), function(b), 0.5
    if at_a != at_b:
        share = min(max(at_a / (at_a - at_b), 0.02), 0.98)
    for _ in range(tries):
        if not at_a or not at_b or abs(b - a) <= width:
            break
        least = width / (2 * abs(b - a))
        new = a + min(max(share, least), 1 - least) * (b - a)
        at_new = function(new)
        # The bracket is now from a, the newest place, to b. c is the place that has just left it.
        if (at_new > 0) == (at_a > 0):
            c, at_c = a, at_a
        else:
            c, at_c, b, at_b = b, at_b, a, at_a
        a, at_a = new, at_new
        along, risen, share = (a - b) / (c - b), (at_a - at_b) / (at_c - at_b), 0.5
        if risen * risen < along and (1 - risen) * (1 - risen) < 1 - along:
            weight_b = at_a / (at_b - at_a) * at_c / (at_b - at_c)
            weight_c = at_a / (at_c - at_a) * at_b / (at_c - at_b)
            share = weight_b + weight_c * (c - a) / (b - a)
    return a if abs(at_a) < abs(at_b) else b

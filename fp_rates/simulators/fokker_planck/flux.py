"""The Scharfetter-Gummel flux, and the implicit step of one population's density."""

import numpy as np
from numpy.typing import NDArray

from fp_rates.compiled import kernel

Array = NDArray[np.float64]

# Added to every cell's mass, since arithmetic on the subnormal numbers of a far tail is very slow.
_TRACE = 1e-150
_ANY_ORDER = {"contract", "arcp", "reassoc"}  # Lets sums run in vector registers.


@kernel
def flux_weights(drift: Array, gap: Array, mu: float, D: float, up: Array, down: Array) -> None:
    """Fill the weights of the flux q[i] = up[i] p[i] - down[i] p[i + 1] through each upper face.

    They are (D / h) B(-+ v h / D), with B(x) = x / (e^x - 1). A series at x / 16, doubled four times,
    stands for e^x - 1: unlike `exp` it runs in vector registers, and it has no special case at zero.
    """
    for i in range(len(drift)):
        v = drift[i] + mu
        x = abs(v) * gap[i] / (16 * D)
        x = x if x < 10.0 else 10.0
        tail = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x / 362880)))
        ratio = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * tail)))
        ratio *= 1 + 0.5 * x * ratio
        ratio *= 1 + x * ratio
        ratio *= 1 + 2 * x * ratio
        ratio *= 1 + 4 * x * ratio
        against = D / (gap[i] * ratio)
        up[i] = against + (v if v > 0 else 0.0)
        down[i] = against - (v if v < 0 else 0.0)


@kernel(fastmath=_ANY_ORDER)
def carried_mass(
    width: Array, now: Array, before: Array, c1: float, c2: float, reset: int, source: float, out: Array
) -> None:
    """Fill the right-hand side, width (c1 now - c2 before) plus the source at the reset.

    No linear second-order scheme keeps every density positive. Where a tail falls more than fourfold in a
    step this side would be negative; there it becomes zero, at the expense of the other cells.
    """
    for i in range(len(width)):
        out[i] = width[i] * (c1 * now[i] - c2 * before[i])
    out[reset] += source
    total = positive = 0.0
    for i in range(len(width)):
        total += out[i]
        positive += out[i] if out[i] > 0 else 0.0
    scale = total / positive if total > 0 else 0.0
    for i in range(len(width)):
        out[i] = (scale * out[i] if out[i] > 0 else 0.0) + _TRACE


@kernel
def solve_density(
    width: Array, up: Array, down: Array, c0: float, reset: int, share: float, p: Array, echo: Array
) -> float:
    """Solve c0 width p + q[i] - q[i - 1] = right-hand side + share q[-1] at the reset, and return q[-1].

    `p` holds the right-hand side on entry; `down` and `echo` are overwritten. The elimination only ever adds
    positive numbers, so the density is positive and even a tiny rate keeps its relative precision. Each
    pivot is a fraction of two running terms, which takes the division off the chain from cell to cell.
    """
    cells = np.uint64(len(width))
    numerator, denominator, inflow, backflow = 0.0, 1.0, 0.0, 0.0
    returning = inverse = 0.0
    for i in range(cells):
        numerator = c0 * width[i] * denominator + backflow * numerator
        previous, denominator = denominator, numerator + up[i] * denominator
        inverse = previous / denominator
        if not 1e-100 < denominator < 1e100:
            numerator, denominator = numerator / denominator, 1.0
        passed = up[i] * inverse
        mass = p[i] + inflow
        if i == np.uint64(reset):
            returning = 1.0
        p[i], echo[i] = mass * inverse, returning * inverse
        inflow, returning = mass * passed, returning * passed + _TRACE
        backflow = down[i]
        down[i] = backflow * inverse
    rate = inflow / (1 - share * returning)
    above, returned = 0.0, share * rate + _TRACE
    for k in range(cells):
        i = cells - np.uint64(1) - k
        above = (p[i] + returned * echo[i]) + down[i] * above
        p[i] = above
    return rate


@kernel(fastmath=_ANY_ORDER)
def density_sums(
    V: Array, width: Array, p: Array, p1: Array, p2: Array, p3: Array, e1: float, e2: float, e3: float
) -> tuple[float, float, float, float]:
    """The mass, its first moment, and the L1 distances from the last density and from the extrapolated."""
    mass = moment = motion = surprise = 0.0
    for i in range(len(V)):
        mass += width[i] * p[i]
        moment += width[i] * p[i] * V[i]
        motion += width[i] * abs(p[i] - p1[i])
        surprise += width[i] * abs(p[i] - e1 * p1[i] - e2 * p2[i] - e3 * p3[i])
    return mass, moment, motion, surprise


@kernel
def stationary_shape(up: Array, down: Array, reset: int) -> tuple[Array, float]:
    """The density and the rate of the grid's own stationary state, up to a common factor."""
    p = np.zeros(len(up))
    rate, above = 1.0, 0.0
    for i in range(len(up) - 1, -1, -1):
        above = ((rate if i >= reset else 0.0) + down[i] * above) / up[i]
        p[i] = above
        if above > 1e100:
            for j in range(i, len(up)):
                p[j] /= above
            rate, above = rate / above, 1.0
    return p, rate

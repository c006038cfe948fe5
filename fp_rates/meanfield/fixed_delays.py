"""The factor exp(-s d) of each connection's fixed delay, at many complex frequencies."""

import numpy as np

from continuation.systems.system import Complexes, Floats

_BASE, _PLACES = 128, 5
#: From this many delays on, the tables cost less than they save.
_MANY = 2000


class FixedDelays:
    """Delays in ms. Called with s in 1/ms, it gives the factors, indexed [s, connection].

    In a whole-brain network the complex exponentials would take a third of all the time. There each delay
    is written with five digits in base 128, and its factor is a product of one tabulated exponential for
    each digit. What the digits leave, under 3e-11 of the longest delay, enters to first order.
    """

    def __init__(self, d: Floats) -> None:
        self.d, self.longest = d, float(d.max(initial=0))
        self._tabulated = len(d) >= _MANY and self.longest > 0
        if self._tabulated:
            unit, places = self.longest / (_BASE**_PLACES - 1), _BASE ** np.arange(_PLACES)[:, None]
            whole = np.rint(d / unit).astype(np.int64)
            self._digits, self._rest = whole // places % _BASE, d - whole * unit
            self._digit_delays = unit * places * np.arange(_BASE)

    def __call__(self, s: Complexes) -> Complexes:
        if not self._tabulated:
            return np.exp(-s[:, None] * self.d)
        factors = 1 - s[:, None] * self._rest
        for delays, digit in zip(self._digit_delays, self._digits, strict=True):
            factors *= np.exp(-s[:, None] * delays).take(digit, axis=1)
        return factors

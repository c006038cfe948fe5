"""A system in coordinates of order one, as PyCont's fixed difference steps and tolerances need it."""

from collections.abc import Callable, Sequence

import numpy as np

from continuation.errors import OutsideDomain
from continuation.systems.system import Floats, System


class SystemFault(Exception):
    """Carries a system's own error past the handlers for failed linear algebra."""


class ScaledSystem:
    """States over their scale, each free parameter from 0 to 1 over its bounds, and time in `time_unit`.

    A point X starts with the `n` states and then the free parameters, which are `size` coordinates in all.
    """

    def __init__(
        self, system: System, p: Floats, free: Sequence[int], bounds: Sequence[tuple[float, float]]
    ) -> None:
        self.system, self.time_unit = system, 1.0
        self._fixed, self._free, self._bounds = np.array(p, float), list(free), bounds
        self._limits = np.array([system.parameter_limits(index) for index in free], float).T
        self._scale = np.asarray(system.state_scale, float)
        self._similarity = self._scale / self._scale[:, None]
        self.n, self.size = len(self._scale), len(self._scale) + len(free)

    def point(self, x: Floats, p: Floats) -> Floats:
        low, high = np.array(self._bounds, float).T
        return np.concatenate([x / self._scale, (p[self._free] - low) / (high - low)])

    def unscaled(self, X: Floats) -> tuple[Floats, Floats]:
        """The system's own state and parameters. The bounds are met exactly."""
        p = self._fixed.copy()
        for index, share, (low, high) in zip(self._free, X[self.n :].tolist(), self._bounds, strict=False):
            p[index] = (1 - share) * low + share * high
        return X[: self.n] * self._scale, p

    def _evaluate(self, function: Callable[[Floats, Floats], Floats], X: Floats) -> Floats:
        x, p = self.unscaled(X)
        inside = all(0 < share < 1 for share in X[self.n : self.size].tolist())
        try:
            value = function(x, p) if inside else self._at_edge(function, x, p)
        except ValueError as error:
            raise SystemFault from error
        if not np.isfinite(value).all():
            raise OutsideDomain("The equations have no finite value here; narrow the range.")
        return value

    def _at_edge(self, function: Callable[[Floats, Floats], Floats], x: Floats, p: Floats) -> Floats:
        """PyCont's central differences reach past a parameter's limit. Reflect there, keeping the slope."""
        edge = p.copy()
        edge[self._free] = np.clip(p[self._free], *self._limits)
        if np.array_equal(edge, p):
            return function(x, p)
        mirror = edge.copy()
        mirror[self._free] = np.clip((2 * edge - p)[self._free], *self._limits)
        return 2 * function(x, edge) - function(x, mirror)

    def residual(self, X: Floats) -> Floats:
        return self._evaluate(self.system.residual, X) * (self.time_unit / self._scale)

    def jacobian(self, X: Floats) -> Floats:
        return self._evaluate(self.system.jacobian, X) * (self.time_unit * self._similarity)

"""Walk along a curve with PyCont.

PyCont predicts, corrects and loops. A supervisor stands in the place of its corrector: it calls the real one,
keeps each accepted point, sets the next step, and says when and why to stop.
"""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from continuation.engines.corrector import length
from continuation.engines.engine import UNBOUNDED, End, Path, escapes
from continuation.engines.equations import Bounds, Start
from continuation.engines.pydstool.generator import require_ode
from continuation.engines.pydstool.scaling import ScaledSystem, SystemFault
from continuation.errors import NoConvergence, OutsideDomain
from continuation.systems.newton import newton
from continuation.systems.system import Floats, System

_MAX_POINTS = 3000
_PARAMETER_STEP = 0.02  # Of the range.
_STATE_STEP = 0.08  # Of the state's scale, or of its size once that is larger.
_MAX_TURN = 0.2  # Radians from one tangent to the next.
_CORNER_STEP = 1e-4  # A turn that outlasts steps this short is a kink of the system, and is taken.
_MIN_STEP = 1e-6  # PyCont's difference step: it cannot see anything finer.
_TOLERANCE = 1e-7
_ITERATIONS = 7
_ON_EDGE = 1e-10
_START_K = 0.1  # omega^2 in the scaled time: small, so that it does not dominate the arclength.


class PyContEngine:
    """Equilibrium, fold and Hopf curves of ordinary differential equations, by EP-C, LP-C and H-C2."""

    name = "pydstool"

    def walk(self, system: System, start: Start, free: Sequence[int], bounds: Bounds) -> tuple[Path, Path]:
        scaled = ScaledSystem(require_ode(system, start.parameters), start.parameters, free, bounds)
        first, second = _Supervisor(scaled, start), _Supervisor(scaled, start)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                # Trial points may be singular. They are rejected, so there is nothing to warn of.
                warnings.simplefilter("ignore", RuntimeWarning)
                curve, tangent = first.prepare()
                first.run(curve, tangent)
                if first.end == "closed":
                    second.end = "closed"
                else:
                    second.run(curve, -tangent)
        except OutsideDomain as error:  # The start is so near the edge that it has no derivatives.
            for way in (first, second):
                if way.end is None:
                    way.end, way.detail = "outside_domain", str(error)
        except SystemFault as fault:
            raise fault.__cause__ or fault from None
        return first.path(), second.path()


def _tangent(curve: Any, X: Floats) -> Floats:
    rows = curve.CorrFunc.jac(X)
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.linalg.svd(rows / np.where(norms > 0, norms, 1))[2][-1]


class _Supervisor:
    """One way along a curve. Points X and unit tangents V are PyCont's: scaled state, parameters, and k."""

    def __init__(self, scaled: ScaledSystem, start: Start):
        kind, x, p, omega = start
        self.scaled, self.kind, self.steps = scaled, kind, [start]
        self.n, self.size, self.start = scaled.n, scaled.size, scaled.point(x, p)
        self.time_unit = 1.0
        if kind == "hopf":
            assert omega is not None
            self.time_unit = np.sqrt(_START_K) / omega if omega > 0 else 1.0
            self.start = np.append(self.start, (omega * self.time_unit) ** 2)
        self.visited = [self.start]
        self.end: End | None = None
        self.detail = ""
        self.error: BaseException | None = None
        self.outside = ""
        self.cautious = False

    def prepare(self) -> tuple[Any, Floats]:
        """PyCont's curve, and its tangent at the start, pointing up the parameter that moves most."""
        from continuation.engines.pydstool.curves import new_curve

        self.scaled.time_unit = self.time_unit
        curve = new_curve(self.scaled, self.start, self.kind)
        curve.follow(self.start)
        tangent = _tangent(curve, self.start)
        along = tangent[self.n : self.size]
        return curve, tangent * np.copysign(1, along[np.argmax(np.abs(along))])

    def run(self, curve: Any, tangent: Floats) -> None:
        self.curve, self.first_tangent = curve, tangent
        self.scaled.time_unit = self.time_unit
        self._stand_at(self.start, tangent)
        self.heading = tangent  # Of the last step that was long enough to be clear of a kink.
        curve.Corrector = self._correct
        curve.MaxNumPoints = curve.ClosedCurve = _MAX_POINTS + 2
        curve.MaxCorrIters, curve.VarTol = _ITERATIONS, _TOLERANCE
        # The start is taken as it is, and giving up is for the supervisor to decide.
        curve.FuncTol, curve.MinStepSize = np.inf, 0.0
        curve.StepSize = self._longest_step() / 4
        curve._compute(x0=self.start.copy(), v0=tangent.copy())
        if self.error is not None:
            raise self.error
        if self.end is None:  # Only an interrupt can strike between PyCont's bare `except` and ours.
            raise KeyboardInterrupt

    def path(self) -> Path:
        assert self.end is not None
        _, states, parameters, omega = map(np.array, zip(*self.steps, strict=True))
        return Path(states, parameters, omega if self.kind == "hopf" else None, self.end, self.detail)

    def _correct(self, X: Floats, V: Floats) -> tuple[int, bool, bool, None]:
        """Answers as PyCont's correctors do: iterations, converged, stop, diagnostics."""
        accepted = False
        try:
            step = self.curve.StepSize
            self.curve.FuncTol = self.residual_tolerance
            turn = self._attempt(X, V, step)
            if self.end is None and turn is None and step <= _MIN_STEP and self._round_corner(X, V):
                step, turn = _CORNER_STEP, 0.0
            if self.end is None and turn is None:
                self._retreat(step)
            elif self.end is None and turn is not None:
                accepted = True
                self._advance(X, V, step, turn)
        except BaseException as error:  # PyCont would turn it into an MX point and say nothing.
            self.error = error
        return 0, accepted, self.end is not None or self.error is not None, None

    def _attempt(self, X: Floats, V: Floats, step: float) -> float | None:
        """Correct the predicted point in place. Gives the angle turned, or None if the step is no good."""
        predicted = X.copy()
        try:
            if self._edge(X) is None:
                if not self.curve._MoorePenrose(X, V)[1]:
                    return None
                turn = math.acos(min(max(V.dot(self.V), -1), 1))
                correction = length(X - predicted)
                smooth = turn < _MAX_TURN and correction < _MAX_TURN * step
                corner = step < _CORNER_STEP and correction < 3 * step and V @ self.heading > 0.5
                if not (smooth or corner):
                    return None
                if self._edge(X) is None:
                    return turn
            self._land(X, step)
        except OutsideDomain as error:
            self.outside = str(error)
        except (NoConvergence, ValueError):  # The second is a singular or non-finite linear system.
            pass
        return None

    def _round_corner(self, X: Floats, V: Floats) -> bool:
        """Past a sharp kink, no step along the old tangent meets the curve. Try the tangent beyond."""
        beyond = self.X + _CORNER_STEP / 4 * self.heading
        for sign in (1, -1):
            with suppress(OutsideDomain, ValueError):
                V[:] = sign * _tangent(self.curve, beyond)
                X[:] = beyond + 10 * _CORNER_STEP * V
                if self.curve._MoorePenrose(X, V)[1] and self._edge(X) is None:
                    distance = np.linalg.norm(X - self.X)
                    retraced = (X - self.X) @ self.heading < -0.995 * distance
                    if 2 * _CORNER_STEP < distance < 30 * _CORNER_STEP and not retraced:
                        return True
        return False

    def _retreat(self, step: float) -> None:
        self.cautious = True
        self.curve.StepSize = step / 2  # PyCont takes off another fifth.
        if step > _MIN_STEP:
            return
        if self.outside:
            self.end, self.detail = "outside_domain", self.outside
        else:
            seam = self.scaled.system.seam(self.steps[-1].state, self.steps[-1].parameters)
            self.end, self.detail = "no_convergence", seam.description if seam else ""

    def _advance(self, X: Floats, V: Floats, step: float, turn: float) -> None:
        if self._passes_start(X, V):
            self.steps.append(self.steps[0])
            self.end = "closed"
            return
        self._keep(X)
        if step >= _CORNER_STEP:
            self.heading = (X - self.X) / length(X - self.X)
        self.visited.append(X.copy())
        if escapes(self.visited, self.n, self.size - self.n):
            self.end, self.detail = UNBOUNDED
            return
        if len(self.steps) >= _MAX_POINTS:
            self.end, self.detail = "step_limit", f"after {_MAX_POINTS} steps"
            return
        if self.kind == "hopf" and X[-1] > 10 * _START_K:
            shrink = _START_K / X[-1]
            self.scaled.time_unit *= np.sqrt(shrink)
            X[-1] *= shrink
            V[-1] *= shrink
            V /= np.linalg.norm(V)
        self._stand_at(X, V)
        growth = min(1.0 if self.cautious else 2.0, max(0.5, 0.6 * _MAX_TURN / max(turn, 1e-9)))
        self.curve.StepSize = self.curve.MaxStepSize = min(step * growth, self._longest_step())
        if not self.cautious:
            self.outside = ""
        self.cautious = False

    def _stand_at(self, X: Floats, V: Floats) -> None:
        self.X, self.V = X.copy(), V.copy()
        self.curve.follow(X)
        self.residual_tolerance = 10 * _TOLERANCE * max(1.0, np.abs(self.curve.state_jacobian(X)).max())

    def _longest_step(self) -> float:
        allowed = _STATE_STEP * np.maximum(1.0, np.abs(self.X))
        allowed[self.n : self.size] = _PARAMETER_STEP
        return float(1 / (np.abs(self.V) / allowed).max())

    def _keep(self, X: Floats) -> None:
        x, p = self.scaled.unscaled(np.concatenate([X[: self.n], X[self.n : self.size].clip(0, 1)]))
        omega = np.sqrt(max(X[-1], 0)) / self.scaled.time_unit if self.kind == "hopf" else None
        self.steps.append(Start(self.kind, x, p, omega))

    def _passes_start(self, X: Floats, V: Floats) -> bool:
        shared = slice(self.size)  # k may have been rescaled since the start.
        chord, offset = (X - self.X)[shared], (self.start - self.X)[shared]
        if len(self.steps) < 4 or not 0 < offset.dot(chord) <= chord.dot(chord):
            return False
        miss = length(offset - offset.dot(chord) / chord.dot(chord) * chord) / length(chord)
        return bool(miss < _MAX_TURN / 4 and V[shared].dot(self.first_tangent[shared]) > 0)

    def _edge(self, X: Floats) -> tuple[float, int, float] | None:
        """The first bound, or k = 0, that the step to X crosses: fraction of the step, coordinate, value."""
        crossings = []
        for index in range(self.n, len(X)):
            value = min(max(X[index], 0.0), 1.0 if index < self.size else np.inf)
            if abs(X[index] - value) > _ON_EDGE:
                crossings.append(((value - self.X[index]) / (X[index] - self.X[index]), index, value))
        return min(crossings, default=None)

    def _land(self, beyond: Floats, step: float) -> None:
        """End exactly on the edge, if the curve does meet it there. PyCont's B point is only near it."""
        edge = self._edge(beyond)
        assert edge is not None
        fraction, index, value = edge
        end: End = "bound" if index < self.size else "bogdanov_takens"
        if fraction * step < _TOLERANCE:
            self.end = end
            return
        guess = self.X + fraction * (beyond - self.X)
        guess[index] = value
        moving, reach = np.arange(len(guess)) != index, max(_MAX_TURN * step, _CORNER_STEP)

        def improve(X: Floats) -> tuple[Floats, float, float]:
            change = np.linalg.solve(self.curve.CorrFunc.jac(X)[:, moving], self.curve.CorrFunc(X))
            return X - np.insert(change, index, 0), float(np.linalg.norm(change)), 0.0

        X = newton(improve, guess, tolerance=_TOLERANCE, reach=reach, iterations=_ITERATIONS)
        if self._edge(X) is None:
            self._keep(X)
            self.end = end

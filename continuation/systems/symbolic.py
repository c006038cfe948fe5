"""State a system in SymPy. Its derivatives are exact, and its equilibria are searched from many starts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, partial
from itertools import cycle

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from continuation.errors import InputError, OutsideDomain
from continuation.systems.checks import finite_numbers
from continuation.systems.formulas import Formulas, denominators
from continuation.systems.newton import distinct, multistart
from continuation.systems.system import Complexes, DynamicalSystem, Floats

_STARTS_PER_VARIABLE = 32
#: Widths of the box from its middle, past which a start is given up.
_STRAYED = 1.5


class delayed(sp.Function):
    """`delayed(x, d)` is x(t - d).

    Parameters
    ----------
    args
        The state symbol, and the delay: a number or an expression in the parameters.

    Examples
    --------
    >>> import sympy as sp
    >>> x, d = sp.symbols("x d")
    >>> system = continuation.SymbolicSystem({x: -continuation.delayed(x, d)}, {d: 2}, guesses=[[0]])
    >>> continuation.find_stability(system, [0], [2]).unstable_count
    2
    """

    nargs = 2


class delayed_derivative(sp.Function):
    """`delayed_derivative(x, d)` is x'(t - d), which makes the equation neutral.

    Parameters
    ----------
    args
        The state symbol, and the delay: a number or an expression in the parameters.
    """

    nargs = 2


class SymbolicSystem(DynamicalSystem):
    """x' = f(x, p), stated in SymPy.

    Parameters
    ----------
    equations
        f for each state symbol. It may hold `delayed` and `delayed_derivative`.
    parameters
        The value of each other symbol.
    guesses
        States from which equilibria are searched, in the order of `equations`.
    box
        A (low, high) for each state symbol. Equilibria are also searched from many points of it, and those
        inside it are kept. A branch may then leave it.
    scale
        A typical change of a variable: by default the box's width, or 1.
    limits
        The closed interval in which a parameter has meaning.
    seed
        Chooses the points of the box.

    Examples
    --------
    >>> import sympy as sp
    >>> x, a, b = sp.symbols("x a b")
    >>> system = continuation.SymbolicSystem({x: a + b * x - x**3}, {a: 0, b: 3}, box={x: (-3, 3)})
    >>> len(system.equilibria(system.parameter_values))
    3
    """

    def __init__(
        self,
        equations: Mapping[sp.Symbol, sp.Expr],
        parameters: Mapping[sp.Symbol, float],
        *,
        guesses: Iterable[Sequence[float]] = (),
        box: Mapping[sp.Symbol, tuple[float, float]] | None = None,
        scale: Mapping[sp.Symbol, float] | None = None,
        limits: Mapping[sp.Symbol, tuple[float, float]] | None = None,
        seed: int = 0,
    ) -> None:
        states, constants = list(equations), list(parameters)
        _check_symbols(states, constants)
        sides = [_expression(state, side, states + constants) for state, side in equations.items()]
        self.state_names = tuple(symbol.name for symbol in states)
        self.parameter_names = tuple(symbol.name for symbol in constants)
        self.parameter_values = finite_numbers(list(parameters.values()), (len(constants),), "The parameters")
        self.parameter_values.flags.writeable = False
        self._guesses = [finite_numbers(guess, (len(states),), "Each guess") for guess in guesses]
        self._box = None if box is None else _box(box, states)
        if self._box is None and not self._guesses:
            raise InputError("The search for equilibria has nowhere to start: give guesses or a box.")
        self._seed = seed

        widths = np.ones(len(states)) if self._box is None else self._box[:, 1] - self._box[:, 0]
        scales = _with_defaults(scale, dict(zip(states, widths, strict=True)), "scale")
        self.state_scale = finite_numbers(scales, (len(states),), "The scale")
        self.state_scale.flags.writeable = False
        if np.any(self.state_scale <= 0):
            raise InputError(f"Each scale must be above zero, but the scales are {scales}.")

        lags = _lags(sides, states)
        self.neutral = any(side.has(delayed_derivative) for side in sides)
        natural = {symbol: (0.0 if symbol in lags else -math.inf, math.inf) for symbol in constants}
        self._limits = list(map(_interval, constants, _with_defaults(limits, natural, "limits")))

        # Only symbols of our own reach the generated code, whatever the user has named theirs.
        terms = [
            *states,
            *(delayed(state, lag) for lag in lags for state in states),
            *(delayed_derivative(state, lag) for lag in lags for state in states),
        ]
        self._h = sp.symbols(f"h:{len(terms)}", real=True)
        self._p = sp.symbols(f"p:{len(constants)}", real=True)
        renamed = dict(zip([*terms, *constants], [*self._h, *self._p], strict=True))
        self._sides = [side.xreplace(renamed) for side in sides]
        self._lags = [lag.xreplace(renamed) for lag in lags]
        self._denominators = denominators(self._sides, dict(zip(self._h, cycle(self.state_scale.tolist()))))

    def __repr__(self) -> str:
        values = dict(zip(self.parameter_names, self.parameter_values.tolist(), strict=True))
        return f"<SymbolicSystem in {', '.join(self.state_names)} at {values}, {len(self._lags)} delays>"

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if not isinstance(value, Formulas)}

    @cached_property
    def _field(self) -> Formulas:
        return Formulas(self._sides, self._h, self._p, self._denominators)

    @cached_property
    def _blocks(self) -> Formulas:
        n = len(self._sides)
        rows = [self._h[start : start + n] for start in range(0, len(self._h), n)]
        entries = [f.diff(h) for row in rows for f in self._sides for h in row]
        return Formulas(entries, self._h, self._p, self._denominators)

    @cached_property
    def _higher(self) -> Formulas:
        direction = sp.symbols(f"v:{len(self._h)}")
        orders = [self._sides]
        for _ in range(3):
            pairs = list(zip(direction, self._h, strict=True))
            orders.append([sp.Add(*(v * f.diff(h) for v, h in pairs)) for f in orders[-1]])
        return Formulas(orders[2] + orders[3], direction, (*self._h, *self._p), self._denominators)

    @cached_property
    def _delays(self) -> Formulas:
        return Formulas(self._lags, (), self._p)

    def delays(self, p: Floats) -> Floats:
        if not self._lags:
            return np.empty(0)
        delays = self._delays.at([], p)
        if delays.min() < 0:
            raise OutsideDomain(f"A delay is negative ({delays.min():g}): keep its parameters in range.")
        return delays

    def field(self, histories: Floats, p: Floats) -> Floats:
        return self._field.over(histories.reshape(len(histories), -1), p)

    def field_jacobian(self, histories: Floats, p: Floats) -> Floats:
        count, rows, n = histories.shape
        return self._blocks.over(histories.reshape(count, -1), p).reshape(count, rows, n, n)

    def directional_derivatives(
        self, history: Floats, directions: Complexes, p: Floats
    ) -> tuple[Complexes, Complexes]:
        flat = np.asarray(directions, complex).reshape(len(directions), -1)
        both = self._higher.stacked(flat, np.concatenate([history.ravel(), p]))
        return both[:, : len(self._sides)], both[:, len(self._sides) :]

    def residual(self, x: Floats, p: Floats) -> Floats:
        return super().residual(x, p) if self._lags else self._field.at(np.asarray(x, float).tolist(), p)

    def jacobian(self, x: Floats, p: Floats) -> Floats:
        if self._lags:
            return super().jacobian(x, p)
        return self._blocks.at(np.asarray(x, float).tolist(), p).reshape(len(x), len(x))

    def parameter_limits(self, index: int) -> tuple[float, float]:
        return self._limits[index]

    def equilibria(self, p: Floats) -> list[Floats]:
        n, scale, equations = len(self._sides), self.state_scale, partial(self._equations, p=p)
        found = list(multistart(equations, np.reshape(self._guesses, (-1, n)), scale=scale))
        if self._box is not None:
            middle, width = self._box.mean(axis=1), np.ptp(self._box, axis=1)
            draws = np.random.default_rng(self._seed).random((_STARTS_PER_VARIABLE * n, n))
            zeros = multistart(
                equations,
                middle + (draws - 0.5) * width,
                scale=scale,
                confine=lambda x: np.where(np.abs(x - middle) > _STRAYED * width, np.nan, x),
            )
            found.extend(zeros[(np.abs(zeros - middle) <= width / 2 + 1e-6 * scale).all(axis=1)])
        return sorted(distinct(found, scale), key=tuple)

    def diagnose(self, p: Floats) -> str | None:
        n, scale = len(self._sides), self.state_scale
        centre = self._guesses[0] if self._box is None else self._box.mean(axis=1)
        around = centre + scale * np.random.default_rng(self._seed).uniform(-0.5, 0.5, (16, n))
        residuals, jacobians = self._equations(np.vstack([*self._guesses, around]), p)
        defined = np.isfinite(residuals.sum(axis=1) + jacobians.sum(axis=(1, 2)))
        jacobians = np.where(defined[:, None, None], jacobians, 0)
        for axis in (1, 2):
            jacobians /= np.maximum(np.abs(jacobians).max(axis=axis, keepdims=True), 1e-300)
        singular = np.linalg.matrix_rank(jacobians, tol=1e-12) < n
        if singular.all() and defined[len(self._guesses) :].any():
            return (
                "The Jacobian is singular at every state tried, so equilibria are not isolated, as when a "
                "quantity is conserved: make that a parameter, and use it to eliminate one variable."
            )
        for guess, has_value, is_singular in zip(self._guesses, defined, singular, strict=False):
            if not has_value:
                return f"The equations or their slopes have no value at the guess {guess.tolist()}: move it."
            if is_singular:
                return f"The Jacobian is singular at the guess {guess.tolist()}: move it."
        return None

    def _equations(self, states: Floats, p: Floats) -> tuple[Floats, Floats]:
        """The residuals and Jacobians of a stack of states, with NaN where there are none."""
        n, m = len(self._sides), len(self._lags)
        histories = np.hstack([np.tile(states, 1 + m), np.zeros((len(states), m * n))])
        blocks = self._blocks.stacked(histories, p).reshape(len(states), -1, n, n)
        residuals = self._field.stacked(histories, p)
        return np.where(np.isinf(residuals), np.nan, residuals), blocks[:, : 1 + m].sum(axis=1)


def _check_symbols(states: list[sp.Symbol], constants: list[sp.Symbol]) -> None:
    if not states:
        raise InputError("There are no equations: give one for each state variable.")
    for symbol in states + constants:
        if not isinstance(symbol, sp.Symbol):
            raise InputError(f"{symbol!r} is not a SymPy symbol: make one with sympy.Symbol.")
    names = [symbol.name for symbol in states + constants]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name!r} names two variables or parameters: rename one.")


def _expression(state: sp.Symbol, side: object, known: list[sp.Symbol]) -> sp.Expr:
    if isinstance(side, int | float):
        side = sp.Float(side)
    if not isinstance(side, sp.Expr):
        raise InputError(f"The equation of {state} must be a SymPy expression; text is never evaluated.")
    if unknown := sorted(map(str, side.free_symbols - set(known))):
        raise InputError(f"The equation of {state} holds {', '.join(unknown)}: give each as a parameter.")
    if undefined := sorted(map(str, side.atoms(AppliedUndef, sp.Derivative))):
        raise InputError(f"The equation of {state} holds {undefined[0]}, which has no formula: write it out.")
    if side.has(sp.I, sp.nan, sp.zoo):
        raise InputError(f"The equation of {state} is not real: write real and imaginary parts separately.")
    return side


def _lags(sides: list[sp.Expr], states: list[sp.Symbol]) -> list[sp.Expr]:
    lags = set()
    for side in sides:
        for term in side.atoms(delayed, delayed_derivative):
            state, lag = term.args
            if state not in states or lag.has(*states) or lag.is_negative:
                raise InputError(f"{term} must name one state variable and a fixed delay of zero or more.")
            lags.add(lag)
    return sorted(lags, key=sp.default_sort_key)


def _interval(symbol: sp.Symbol, limits: Iterable[float]) -> tuple[float, float]:
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise InputError(f"The limits of {symbol} must be two numbers, the lower first, not {limits!r}.")
    return low, high


def _box(box: Mapping[sp.Symbol, tuple[float, float]], states: list[sp.Symbol]) -> Floats:
    sides = _with_defaults(box, dict.fromkeys(states), "box")
    corners = np.sort(
        finite_numbers(sides, (len(states), 2), "The box, with a (low, high) for each variable,")
    )
    if np.any(corners[:, 0] == corners[:, 1]):
        raise InputError("The box has a side of no width: give each variable a range.")
    return corners


def _with_defaults(
    given: Mapping[sp.Symbol, object] | None, defaults: Mapping[sp.Symbol, object], what: str
) -> list:
    for symbol in given or {}:
        if symbol not in defaults:
            raise InputError(f"{symbol!r} in `{what}` is not one of the symbols {list(defaults)}.")
    return list({**defaults, **(given or {})}.values())

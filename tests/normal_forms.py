"""Small systems whose bifurcations are known in closed form, and a view of them as a feedback loop."""

import numpy as np
import sympy as sp

from continuation import Characteristic, SymbolicSystem, System

x, y, z, u, a, b = sp.symbols("x y z u a b")


def system(equations, **options):
    """In the parameters a and b, both zero, with equilibria searched between -2 and 2 unless guessed."""
    if "guesses" not in options:
        options.setdefault("box", dict.fromkeys(equations, (-2, 2)))
    return SymbolicSystem(equations, {a: 0, b: 0}, **options)


def oscillator(growth, omega=1, cubic=-1, pair=(x, y)):
    """The Hopf normal form. For a unit eigenvector its Lyapunov coefficient is 2 cubic."""
    first, second = pair
    gain = growth + cubic * (first**2 + second**2)
    return {first: gain * first - omega * second, second: omega * first + gain * second}


def values(result, kind):
    """The free parameters at each special point of this kind."""
    return np.array(
        [point.parameters[np.array(result.free)] for point in result.points if point.kind == kind]
    )


class MatrixLoop(Characteristic):
    """x' = J x as I - L(s) with L = (J + 1) / (s + 1)."""

    poles = np.array([-1 + 0j])

    def __init__(self, jacobian):
        self._identity = np.eye(len(jacobian))
        self._feedback = jacobian + self._identity

    def matrix(self, s):
        return self._identity - self._feedback / (s[:, None, None] + 1)

    def gain_bound(self, omega):
        return np.abs(np.linalg.eigvals(self._feedback)).max() / np.hypot(omega, 1)


class AsLoop(System):
    """An ordinary differential equation that shows its stability only through a characteristic matrix."""

    def __init__(self, inner):
        self._inner = inner
        for name in ("state_names", "parameter_names", "parameter_values", "state_scale"):
            setattr(self, name, getattr(inner, name))

    def residual(self, x, p):
        return self._inner.residual(x, p)

    def jacobian(self, x, p):
        return self._inner.jacobian(x, p)

    def equilibria(self, p):
        return self._inner.equilibria(p)

    def characteristic(self, x, p):
        return MatrixLoop(self.jacobian(x, p))

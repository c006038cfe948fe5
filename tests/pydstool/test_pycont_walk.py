"""The walk alone, on curves that are known in closed form."""

import numpy as np
import problems
import pytest
import sympy as sp

from continuation.engines.equations import Start
from continuation.engines.pydstool.pycont import PyContEngine
from continuation.errors import InputError, OutsideDomain
from continuation.systems.symbolic import SymbolicSystem

x, y, z, a, b = sp.symbols("x y z a b")


def walk(system, kind, state, p, bounds, omega=None):
    free = range(len(bounds))
    start = Start(kind, np.array(state, float), np.array(p, float), omega)
    return PyContEngine().walk(system, start, free, bounds)


def scalar(side, **options):
    return SymbolicSystem({x: side}, {a: 0}, guesses=[[0]], **options)


def test_a_circle_closes_in_silence_and_the_same_way_each_time(capfd):
    circle = scalar(x**2 + a**2 - 1)
    first, second = walk(circle, "equilibrium", [1], [0], [(-2, 2)])
    assert (first.end, len(second.states)) == ("closed", 1)
    assert np.hypot(first.states, first.parameters) == pytest.approx(1, abs=1e-10)
    assert np.ptp(np.unwrap(np.arctan2(first.parameters, first.states)[:, 0])) == pytest.approx(2 * np.pi)
    assert np.array_equal(first.states, walk(circle, "equilibrium", [1], [0], [(-2, 2)])[0].states)
    assert capfd.readouterr() == ("", "")


def test_a_start_on_a_limit_heading_outward_and_an_exact_landing(monkeypatch):
    system = scalar(sp.exp(a) - x, limits={a: (0, 3)})
    seen, residual = [], system.residual
    monkeypatch.setattr(system, "residual", lambda x, p: seen.append(p[0]) or residual(x, p))
    up, down = walk(system, "equilibrium", [1], [0], [(0, 3)])
    assert (up.end, down.end, len(down.states)) == ("bound", "bound", 1)
    assert (up.parameters[-1, 0], up.states[-1, 0]) == (3, pytest.approx(np.exp(3), rel=1e-10))
    assert (min(seen), max(seen)) == (0, 3)


def test_a_kink_is_passed():
    up, _ = walk(scalar(5 * sp.Abs(a) + 4 * a - x), "equilibrium", [0.5], [-0.5], [(-1, 1)])
    assert (up.end, up.states[-1, 0]) == ("bound", pytest.approx(9))


def failing(monkeypatch, error):
    system = scalar(a - x)
    residual = system.residual

    def guarded(state, p):
        if p[0] > 0.5:
            raise error
        return residual(state, p)

    monkeypatch.setattr(system, "residual", guarded)
    return system


def test_the_edge_of_the_domain_is_reached_and_named(monkeypatch):
    up, down = walk(failing(monkeypatch, OutsideDomain("Too far.")), "equilibrium", [0], [0], [(-1, 1)])
    assert (up.end, up.detail, down.end) == ("outside_domain", "Too far.", "bound")
    assert up.parameters[-1, 0] == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize(
    "error", [KeyboardInterrupt(), ValueError("a bug"), InputError("bad"), MemoryError()]
)
def test_other_errors_are_not_swallowed(monkeypatch, error):
    with pytest.raises(type(error)) as raised:
        walk(failing(monkeypatch, error), "equilibrium", [0], [0], [(-1, 1)])
    assert raised.value is error


def test_a_jump_ends_the_walk_and_keeps_its_points():
    system = scalar(a - x + sp.Piecewise((0, a < 0.5), (1, True)))
    up, _ = walk(system, "equilibrium", [0], [0], [(-1, 1)])
    assert up.end == "no_convergence"
    assert up.parameters[-1, 0] == pytest.approx(0.5, abs=1e-4)
    assert up.states == pytest.approx(up.parameters, abs=1e-5)


def test_a_fold_curve_passes_its_cusp():
    cusp = SymbolicSystem({x: a + b * x - x**3, y: x - 100 * y}, {a: 0, b: 0}, guesses=[[0, 0]])
    paths = walk(cusp, "fold", [0.5, 0.005], [-0.25, 0.75], [(-3, 3), (-1, 3)])
    assert sorted(path.parameters[-1].tolist() for path in paths) == [[pytest.approx(v), 3] for v in (-2, 2)]
    for path in paths:
        assert 27 * path.parameters[:, 0] ** 2 == pytest.approx(4 * path.parameters[:, 1] ** 3, abs=1e-8)


def test_a_hopf_curve_stops_at_bogdanov_takens():
    normal_form = SymbolicSystem({x: y, y: a + b * x + x**2 - x * y}, {a: 0, b: 0}, guesses=[[0, 0]])
    up, down = walk(normal_form, "hopf", [0, 0], [0, -1], [(-1, 1), (-2, 2)], omega=1)
    assert (up.end, down.end) == ("bogdanov_takens", "bound")
    assert up.parameters[-1] == pytest.approx([0, 0], abs=1e-9)
    assert up.omega**2 == pytest.approx(-up.parameters[:, 1], abs=1e-9)


def test_a_stiff_hopf_curve_whose_frequency_changes_a_thousandfold():
    growth, omega = a - b**2, 1e-2 * 1000**b
    equations = {x: growth * x - omega * y, y: omega * x + growth * y, z: x - 100 * z}
    system = SymbolicSystem(equations, {a: 0, b: 0}, guesses=[[0, 0, 0]])
    paths = walk(system, "hopf", [0, 0, 0], [0.25, 0.5], [(-1, 2), (0, 1)], omega=1e-2 * 1000**0.5)
    for path in paths:
        assert path.end == "bound"
        assert len(path.states) < 150
        assert path.parameters[:, 0] == pytest.approx(path.parameters[:, 1] ** 2, abs=1e-8)
        assert path.omega == pytest.approx(1e-2 * 1000 ** path.parameters[:, 1], rel=1e-7)


def test_a_fixed_delay_is_refused():
    with pytest.raises(InputError, match=r"native engine.*Erlang"):
        walk(problems.wright(), "equilibrium", [0], [1], [(0, 2)])


@pytest.mark.parametrize("fast", [1e3, 1e6])
def test_a_hopf_curve_beside_a_fast_mode_that_every_variable_shares(fast):
    mixing = sp.Matrix([[2, 1, 1], [1, 3, -1], [-1, 1, 2]])
    first, second, third = mixing @ sp.Matrix([x, y, z])
    growth = a - b**2
    unmixed = sp.Matrix([growth * first - second, first + growth * second, -fast * third])
    equations = dict(zip((x, y, z), mixing.inv() @ unmixed, strict=True))
    system = SymbolicSystem(equations, {a: 0, b: 0}, guesses=[[0, 0, 0]])
    for path in walk(system, "hopf", [0, 0, 0], [0.25, 0.5], [(-1, 2), (0, 1)], omega=1):
        assert path.end == "bound"
        assert path.parameters[:, 0] == pytest.approx(path.parameters[:, 1] ** 2, abs=1e-7)
        assert path.omega == pytest.approx(1, abs=1e-7)

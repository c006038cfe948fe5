"""Branches of cycles against closed forms and published values."""

import numpy as np
import problems
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq, newton

from continuation import (
    ComputationError,
    InputError,
    SymbolicSystem,
    continue_cycles,
    cycle_from_trace,
    cycles_at,
    delayed,
    delayed_derivative,
    find_branches,
    polish,
)
from continuation.cycles.floquet import product_eigenvalues
from continuation.cycles.search import find_cycles

x, y, z, u, v, a, d = sp.symbols("x y z u v a d")
R = x**2 + y**2
TIMES = np.linspace(0, 40, 4001)


def rotor(growth, speed=1, start=0.0, more=None):
    """r' = growth r and angle' = speed, with R = r^2."""
    equations = {x: growth * x - speed * y, y: growth * y + speed * x} | (more or {})
    return SymbolicSystem(equations, {a: start}, guesses=[[0] * len(equations)])


def from_hopf(system, bounds, name="a"):
    diagram = find_branches(system, name, bounds, engine="native")
    return continue_cycles(system, next(p for p in diagram.points if p.kind == "hopf"), name, bounds)


def simulated(system, start, duration, parameters=None):
    p = system.parameter_values if parameters is None else parameters
    t = np.linspace(0, duration, 4001)
    return t, solve_ivp(lambda t, s: system.residual(s, p), (0, duration), start, t_eval=t, rtol=1e-6).y.T


def test_the_ab_reaction_meets_the_published_period_and_homoclinic_end():
    system = problems.ab_reaction()
    branch = from_hopf(system, (0, 0.2), "p")
    assert branch.ends == ("hopf", "period_diverges")
    # The trace vanishes at this u. The published Hopf point, 0.1308998, is 2.4e-7 below the closed form.
    at_hopf = (17 + np.sqrt(65)) / 28
    assert branch.values[0] == pytest.approx(at_hopf / (1 - at_hopf) * np.exp(-14 * at_hopf / 3), abs=1e-9)
    assert branch.values[-1] == pytest.approx(0.1055071, abs=5e-8)
    assert branch.stable.all() and not branch.points
    # The parameter is published to seven decimals, and the period is steep in it.
    longer, shorter = (cycles_at(system, branch, 0.1198815 + off)[0].period for off in (-5e-8, 5e-8))
    assert shorter < 2.721044 < longer < shorter + 1e-4


def test_a_fold_of_cycles_with_its_multipliers_and_both_cycles_beside_it():
    system = rotor(a + R - R**2, 1 + R / 3)
    branch = from_hopf(system, (-1, 1))
    (fold,) = branch.points
    assert fold.kind == "cycle_fold" and fold.parameters[0] == pytest.approx(-0.25, abs=1e-7)
    assert branch.ends == ("hopf", "bound") and branch.values[-1] == 1
    for value in (-0.2499, -0.1, -1e-6):
        squares = 0.5 + np.array([-1, 1]) * np.sqrt(0.25 + value)
        for cycle, square in zip(cycles_at(system, branch, value), squares, strict=True):
            period = 2 * np.pi / (1 + square / 3)
            assert cycle.parameters[0] == pytest.approx(value, abs=1e-15)
            assert cycle.period == pytest.approx(period, rel=1e-6)
            assert cycle.maximum == pytest.approx(np.sqrt(square), rel=1e-3)
            exact = np.exp(2 * square * (1 - 2 * square) * period)
            assert cycle.multipliers[0] == pytest.approx(exact, abs=1e-4)
            assert cycle.stable == (square > 0.5)


def moebius():
    """The unit circle, with transverse axes that turn by half a turn on it and grow at a and -1."""
    r = sp.sqrt(R)
    off, cos, sin = r - 1, x / r, y / r
    common, split = (a - 1) / 2 - off**2 - z**2, (a + 1) / 2
    outward = common * off + split * (cos * off + sin * z) - z / 2
    equations = {
        x: outward * cos - y,
        y: outward * sin + x,
        z: common * z + split * (sin * off - cos * z) + off / 2,
    }
    return SymbolicSystem(equations, {a: -0.2}, guesses=[[1, 0, 0]])


def test_a_period_doubling_and_the_doubled_branch_that_ends_on_it():
    system = moebius()
    branch = continue_cycles(
        system, cycle_from_trace(system, *simulated(system, [1.1, 0, 0], 60)), "a", (-0.3, 0.2)
    )
    (point,) = branch.points
    assert point.kind == "period_doubling" and point.parameters[0] == pytest.approx(0, abs=1e-5)
    for cycle in branch.cycles:
        assert cycle.multipliers == pytest.approx(-np.exp(2 * np.pi * np.r_[cycle.parameters, -1]), rel=1e-3)

    doubled = cycle_from_trace(system, *simulated(system, [1.1, 0, 0], 120, [0.1]), parameters={"a": 0.1})
    assert doubled.stable and doubled.period == pytest.approx(4 * np.pi)
    branch = continue_cycles(system, doubled, "a", (-0.3, 0.2))
    assert branch.ends == ("period_doubling", "bound") and branch.values[0] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("turning", "kind"), [(0.3, "torus"), (0, "branch_point")])
def test_multipliers_of_a_transverse_plane_cross_the_circle(turning, kind):
    second = turning * u + (R - 0.5 if turning else -1) * v
    branch = from_hopf(rotor(a - R, more={u: (R - 0.5) * u - turning * v, v: second}), (-1, 1))
    (point,) = branch.points
    assert point.kind == kind and point.parameters[0] == pytest.approx(0.5, abs=1e-5)
    assert point.multipliers[0] == pytest.approx(np.exp(2j * np.pi * turning), abs=1e-4)
    assert branch.cycles[-1].unstable_count == (2 if turning else 1)


def test_a_fold_and_a_torus_point_next_to_each_other_are_both_found():
    growth = (R - 0.49) / 10
    system = rotor(a + R - R**2, more={u: growth * u - 0.3 * v, v: 0.3 * u + growth * v})
    torus, fold = from_hopf(system, (-1, 1)).points
    assert (torus.kind, fold.kind) == ("torus", "cycle_fold")
    assert [torus.parameters[0], fold.parameters[0]] == pytest.approx([-0.2499, -0.25], abs=1e-6)


def test_a_branch_between_two_hopf_points_is_continued_once():
    system = rotor(1 - a**2 - R)
    (branch,) = find_cycles(system, find_branches(system, "a", (-2, 2), engine="native")).branches
    assert branch.ends == ("hopf", "hopf") and branch.values[[0, -1]] == pytest.approx([-1, 1], abs=1e-8)
    assert [c.maximum[0] ** 2 for c in branch.cycles] == pytest.approx(1 - branch.values**2, abs=1e-4)


def test_an_isola_around_a_stable_equilibrium_is_found_by_simulation_and_closes():
    system = rotor((1 - a**2 - (R - 2) ** 2) / 4)
    diagram = find_branches(system, "a", (-1.5, 1.5), engine="native")
    found = find_cycles(system, diagram, simulate=lambda state, p: [simulated(system, [2, 0], 150, p)])
    (branch,) = found.branches
    assert branch.ends == ("closed", "closed") and not found.notes
    assert sorted(point.parameters[0] for point in branch.points) == pytest.approx([-1, 1], abs=1e-6)
    assert len(cycles_at(system, branch, branch.values[0])) == 2


def test_the_period_diverges_at_a_saddle_node_on_the_cycle():
    system = rotor(1 - R, a - y, start=1.5)
    branch = continue_cycles(system, cycle_from_trace(system, *simulated(system, [1, 0], 40)), "a", (0, 2))
    assert branch.ends == ("period_diverges", "bound") and branch.values[0] == pytest.approx(1, abs=1e-4)
    assert 2 * np.pi / branch.periods == pytest.approx(np.sqrt(branch.values**2 - 1), abs=1e-5)


@pytest.mark.parametrize("filtered", [x, delayed(x, 0.5)])
def test_a_stiff_canard_explosion_stays_stable_with_liouvilles_multiplier(filtered):
    slow = 0.03
    equations = {x: y - x**3 / 3 + x, y: slow * (a - x), z: 1e4 * (filtered - z)}
    branch = from_hopf(SymbolicSystem(equations, {a: 1.0}, guesses=[[1, -2 / 3, 1]]), (0.9, 1.1))
    assert branch.ends == ("hopf", "bound") and branch.stable.all() and not branch.points
    canards = [cycle for cycle in branch.cycles if -1.5 < cycle.minimum[0] < 0]
    explosion = 1 - slow / 8 - 3 * slow**2 / 32 - 173 * slow**3 / 1024
    assert len(canards) > 3 and [c.parameters[0] for c in canards] == pytest.approx(
        [explosion] * len(canards), abs=1e-6
    )
    for cycle in branch.cycles[1::3]:
        t = np.linspace(0, cycle.period, 20000, endpoint=False)
        exact = np.exp(np.mean(1 - cycle.sample(t)[:, 0] ** 2) * cycle.period)
        assert abs(cycle.multipliers[0]) == pytest.approx(exact, rel=1e-3, abs=1e-5)
        assert cycle.trivial_multiplier == pytest.approx(1, abs=1e-3)


def test_a_range_of_a_millionth_is_filled_with_cycles():
    system = rotor(a - 1 - R)
    branch = continue_cycles(system, polish(system, "hopf", [0, 0], [1.0], 0, 1.0), "a", (1 - 1e-6, 1 + 1e-6))
    assert branch.ends == ("hopf", "bound") and len(branch.cycles) > 10
    assert [c.maximum[0] ** 2 for c in branch.cycles] == pytest.approx(branch.values - 1, abs=3e-8)


def test_a_field_with_a_kink_and_a_steep_ramp():
    ramp = sp.Min(sp.Max((x - 0.5) / 0.01, 0), 1)
    system = rotor(a - R, 1 + 2 * ramp)
    branch = from_hopf(system, (-1, 1))
    assert branch.ends == ("hopf", "bound") and not branch.points and not branch.notes
    edges = np.arccos([0.51, 0.5])
    period = (
        2 * quad(lambda s: 1 / (1 + 2 * np.clip((np.cos(s) - 0.5) / 0.01, 0, 1)), 0, np.pi, points=edges)[0]
    )
    assert branch.periods[-1] == pytest.approx(period, rel=1e-4)
    assert branch.cycles[-1].multipliers[0] == pytest.approx(np.exp(-2 * period), rel=0.02)


def test_a_delay_from_zero_to_two_periods_with_its_multipliers():
    k = 0.05
    equations = {x: (0.1 - R) * x - y + k * delayed(x, d), y: (0.1 - R) * y + x + k * delayed(y, d)}
    system = SymbolicSystem(equations, {d: 0.0}, guesses=[[0, 0]])
    start = cycle_from_trace(system, TIMES, 0.39 * np.column_stack([np.cos(TIMES), np.sin(TIMES)]))
    branch = continue_cycles(system, start, "d", (0, 13))
    assert branch.ends == ("bound", "bound") and branch.stable.all()
    for cycle in branch.cycles[::3]:
        (lag,) = cycle.parameters
        omega = brentq(lambda w, lag=lag: w - 1 + k * np.sin(w * lag), 0.9, 1.1)
        cos, sin = k * np.cos(omega * lag), k * np.sin(omega * lag)
        assert cycle.period == pytest.approx(2 * np.pi / omega, rel=1e-5)
        assert cycle.maximum == pytest.approx(np.sqrt(0.1 + cos), rel=1e-4)

        def determinant(s, lag=lag, cos=cos, sin=sin):
            """In the frame that turns with the cycle, without the trivial root."""
            lost = 1 - np.exp(-s * lag)
            return ((s + 2 * (0.1 + cos) + cos * lost) * (s + cos * lost) + (sin * lost) ** 2) / s

        root = newton(determinant, np.log(cycle.multipliers[0]) / cycle.period)
        assert cycle.multipliers[0] == pytest.approx(np.exp(root * cycle.period), abs=1e-4)


def test_wrights_equation_meets_the_published_amplitude_law():
    system = problems.wright()
    (cycle,) = cycles_at(system, from_hopf(system, (1, 1.7)), np.pi / 2 + 1e-4)
    amplitude = (cycle.maximum - cycle.minimum) / 2
    assert cycle.stable and amplitude == pytest.approx(np.sqrt(40e-4 / (3 * np.pi - 2)), rel=1e-3)


def test_a_neutral_equation_is_solved_and_marked():
    c = 0.2
    equations = {
        x: (a - R) * x - y + c * delayed_derivative(x, 1),
        y: (a - R) * y + x + c * delayed_derivative(y, 1),
    }
    system = SymbolicSystem(equations, {a: 0.0}, guesses=[[0, 0]])
    omega = brentq(lambda w: w * (1 - c * np.cos(w)) - 1, 0.5, 2)
    branch = continue_cycles(system, polish(system, "hopf", [0, 0], [-0.2], 0, omega), "a", (-1, 0.5))
    assert branch.periods == pytest.approx(2 * np.pi / omega, rel=1e-4)
    assert branch.cycles[-1].maximum ** 2 == pytest.approx(0.5 + c * omega * np.sin(omega), rel=1e-3)
    assert all("neutral" in cycle.doubts[0] for cycle in branch.cycles) and "neutral" in branch.notes[0]


def test_a_branch_ends_at_the_edge_of_the_domain():
    branch = from_hopf(rotor(a - R, 1 + (0.5 - x) ** 1.5), (-1, 1))
    assert branch.ends[1].startswith("outside_domain: ") and branch.values[-1] == pytest.approx(
        0.25, abs=3e-3
    )


@pytest.mark.parametrize("seed", range(6))
def test_cycles_are_born_on_the_side_that_the_lyapunov_coefficient_says(seed):
    terms = [x**2, x * y, y**2, x**3, x * y**2, y**3]
    first, second = np.random.default_rng(seed).standard_normal((2, len(terms))) @ np.array(terms)
    system = SymbolicSystem({x: a * x - y + first, y: a * y + x + second}, {a: 0.0}, guesses=[[0, 0]])
    point = polish(system, "hopf", [0, 0], [0.0], 0, 1.0)
    reach = 1e-4 * abs(point.lyapunov)
    cycle = continue_cycles(system, point, "a", (-reach, reach)).cycles[-1]
    assert cycle.stable == (point.lyapunov < 0)
    # With a unit eigenvector the mean square of the state is -2 a / lyapunov.
    square = np.mean(np.sum(cycle.sample(np.linspace(0, cycle.period, 64, endpoint=False)) ** 2, axis=1))
    assert square == pytest.approx(-2 * cycle.parameters[0] / point.lyapunov, rel=0.05)


def test_a_multiplier_near_one_survives_beside_a_huge_one():
    frames = np.linalg.qr(np.random.default_rng(1).standard_normal((100, 3, 3)))[0]
    triangle = np.array([[2.0, 1, 1], [0, 1.001, 1], [0, 0, 0.99]])
    factors = np.roll(frames, -1, axis=0) @ triangle @ frames.transpose(0, 2, 1)
    assert np.sort(product_eigenvalues(factors).real) == pytest.approx(
        np.diag(triangle)[::-1] ** 100, rel=1e-8
    )


def test_a_trace_that_closes_only_after_several_turns_gives_the_cycle_once():
    system = rotor(a - R, start=1.0)
    radius = 1 + 0.25 * np.cos(TIMES / 2 + 2)
    cycle = cycle_from_trace(system, TIMES, np.column_stack([radius * np.cos(TIMES), radius * np.sin(TIMES)]))
    assert cycle.period == pytest.approx(2 * np.pi)


def test_bad_requests_are_refused_with_their_cause():
    system = rotor(a - R)
    point = polish(system, "hopf", [0, 0], [0.0], 0, 1.0)
    for name, bounds, words in [
        ("b", (0, 1), "no parameter"),
        ("a", (1, 1), "empty"),
        ("a", (1, 2), "outside"),
    ]:
        with pytest.raises(InputError, match=words):
            continue_cycles(system, point, name, bounds)
    with pytest.raises(InputError, match="tolerance"):
        continue_cycles(system, point, "a", (-1, 1), tolerance=0)
    with pytest.raises(InputError, match="a row of 2 states"):
        cycle_from_trace(system, TIMES, np.zeros((2, len(TIMES))))
    with pytest.raises(ComputationError, match="comes to rest"):
        cycle_from_trace(system, TIMES, np.zeros((len(TIMES), 2)))
    with pytest.raises(ComputationError, match="not end on a periodic orbit"):
        cycle_from_trace(system, TIMES, np.random.default_rng(0).standard_normal((len(TIMES), 2)))

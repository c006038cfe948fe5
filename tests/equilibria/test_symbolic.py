import pickle
import subprocess
import sys

import numpy as np
import problems
import pytest
import sympy as sp
from normal_forms import a, system, x, y

import continuation
from continuation import InputError, OutsideDomain, SymbolicSystem, delayed, delayed_derivative


def test_derivatives_match_differences_of_the_field():
    neutral = system({x: sp.sin(delayed(y, 1)) * x + a, y: sp.exp(delayed_derivative(x, 2) * y) - x**3})
    rng = np.random.default_rng(0)
    history, direction, p, h = *rng.normal(size=(2, 5, 2)) / 2, np.array([0.3, 0]), 1e-3
    f = neutral.field(history + h * np.arange(-2, 3)[:, None, None] * direction, p)
    first = np.einsum("rij,rj->i", neutral.field_jacobian(history[None], p)[0], direction)
    second, third = neutral.directional_derivatives(history, direction[None], p)
    assert neutral.neutral and neutral.delays(p).tolist() == [1, 2]
    assert first == pytest.approx((f[3] - f[1]) / (2 * h), abs=1e-5)
    assert second[0] == pytest.approx((f[3] - 2 * f[2] + f[1]) / h**2, abs=1e-5)
    assert third[0] == pytest.approx((f[4] - 2 * f[3] + 2 * f[1] - f[0]) / (2 * h**3), abs=1e-5)


def test_the_search_finds_every_equilibrium_in_the_box_and_none_outside():
    found = system({x: sp.sin(3 * x), y: x - y}).equilibria(np.zeros(2))
    assert np.array(found) == pytest.approx(np.outer([-1, 0, 1], [1, 1]) * np.pi / 3)


def test_names_never_reach_the_generated_code():
    state, parameter = sp.Symbol("1 +) import"), sp.Symbol("exp")
    odd = SymbolicSystem({state: parameter - sp.exp(state)}, {parameter: 2}, guesses=[[0]])
    assert odd.equilibria(odd.parameter_values)[0] == pytest.approx([np.log(2)])


def test_a_state_without_a_real_value_is_outside_the_domain_but_a_harmless_overflow_is_not():
    with pytest.raises(OutsideDomain):
        system({x: x**0.3}).residual(np.array([-1.0]), np.zeros(2))
    assert system({x: 1 / (1 + sp.exp(x))}).residual(np.array([1e4]), np.zeros(2)) == [0]


def test_a_used_system_survives_pickling():
    used = problems.ab_reaction()
    before = used.equilibria(used.parameter_values)
    assert np.array_equal(pickle.loads(pickle.dumps(used)).equilibria(used.parameter_values), before)


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        ({x: "a - x"}, {}, "never evaluated"),
        ({"x": x}, {}, "not a SymPy symbol"),
        ({x: y}, {}, "holds y"),
        ({x: sp.Function("f")(x)}, {}, "no formula"),
        ({x: delayed(x, x)}, {}, "fixed delay"),
        ({x: delayed(x, -1)}, {}, "fixed delay"),
        ({x: x}, {"box": None}, "nowhere to start"),
        ({x: x}, {"guesses": [[1, 2]]}, "Each guess"),
        ({x: x, y: y}, {"box": {x: (0, 1)}}, "for each variable"),
        ({x: x}, {"scale": {x: 0}}, "above zero"),
        ({x: x}, {"limits": {a: (1, 0)}}, "limits of a"),
    ],
)
def test_bad_input_is_refused(equations, options, message):
    with pytest.raises(InputError, match=message):
        system(equations, **options)


def test_every_public_name_exists_and_none_loads_until_it_is_used():
    assert all(getattr(continuation, name) is not None for name in continuation.__all__)
    code = "import sys, continuation; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"

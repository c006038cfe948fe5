import numpy as np
import problems
import pytest
from normal_forms import AsLoop, MatrixLoop, system, x, y
from scipy.linalg import block_diag
from scipy.special import lambertw

from continuation import (
    UNCOUNTED,
    Characteristic,
    ComputationError,
    InputError,
    delayed,
    delayed_derivative,
    find_stability,
)
from continuation.stability.eigenvalues import spectra


def stability_of(characteristic):
    holder = AsLoop(system({x: -x}))
    holder.characteristic = lambda x, p: characteristic
    return find_stability(holder, [0], [0, 0])


def assert_rightmost(result, exact, leading=2):
    """The count is right, every root is true, and the unstable and the first stable ones are all there."""
    exact = exact[np.argsort(-exact.real)]
    assert result.unstable_count == np.sum(exact.real > 0)
    assert np.abs(result.eigenvalues[:, None] - exact).min(axis=1).max() < 1e-6
    wanted = result.unstable_count + leading
    assert result.eigenvalues[:wanted].real == pytest.approx(exact[:wanted].real, abs=1e-6)
    assert result.notes == ()


def delay_roots(instant, delayed_gain, delay=1.0):
    """Of x' = instant x + delayed_gain x(t - delay)."""
    return instant + lambertw(delayed_gain * delay * np.exp(-instant * delay), np.arange(-200, 201)) / delay


@pytest.mark.parametrize("gain", [0.2, 1.57, 1.571, 10, 100, -30])
def test_wrights_equation_has_the_roots_of_the_lambert_function(gain):
    assert_rightmost(find_stability(problems.wright(), [0], [gain]), delay_roots(0, -gain))


@pytest.mark.parametrize(("instant", "gain"), [(0.5, -0.8), (3, -1), (-100, 103), (-0.005, -0.002)])
def test_an_undelayed_part_may_be_unstable_or_stiff(instant, gain):
    linear = system({x: instant * x + gain * delayed(x, 1)})
    assert_rightmost(find_stability(linear, [0], [0, 0]), delay_roots(instant, gain), leading=1)


def test_double_roots_are_listed_twice_whether_or_not_they_are_defective():
    for coupling in (0, 1):
        twins = system({x: -2 * delayed(x, 1), y: coupling * x - 2 * delayed(y, 1)})
        assert_rightmost(find_stability(twins, [0, 0], [0, 0]), np.repeat(delay_roots(0, -2), 2), leading=4)


def test_a_zero_delay_leaves_an_ordinary_equation():
    assert find_stability(problems.mackey_glass(), [1], [0, 2]).eigenvalues == pytest.approx([-5])
    neutral = system({x: -x + delayed_derivative(x, 0) / 2})
    assert find_stability(neutral, [0], [0, 0]).eigenvalues == pytest.approx([-2])


def test_a_neutral_equation_is_counted_only_while_its_neutral_term_is_below_one():
    def at(weight):
        return find_stability(system({x: -x - weight * delayed_derivative(x, 1)}), [0], [0, 0])

    below, above = at(0.93), at(1.05)
    s = below.eigenvalues
    assert below.stable and np.abs(s + 1 + 0.93 * s * np.exp(-s)).max() < 1e-8
    assert above.unstable_count == UNCOUNTED and not above.stable
    assert "infinitely many" in above.notes[0] and above.eigenvalues[0].real > 0


def test_neutral_terms_of_mixed_sign_are_not_overestimated():
    past_x, past_y = delayed_derivative(x, 1), delayed_derivative(y, 1)
    turning = system({x: -x + 0.6 * (past_x - past_y), y: -y + 0.6 * (past_x + past_y)})
    assert find_stability(turning, [0, 0], [0, 0]).unstable_count != UNCOUNTED


@pytest.mark.parametrize(("seed", "size"), [(0, 1), (1, 2), (2, 3), (3, 5), (4, 8), (5, 30)])
def test_a_characteristic_matrix_gives_the_eigenvalues_of_its_jacobian(seed, size):
    jacobian = np.random.default_rng(seed).normal(size=(size, size)) / np.sqrt(size) - 0.3 * np.eye(size)
    assert_rightmost(stability_of(MatrixLoop(jacobian)), np.linalg.eigvals(jacobian), leading=1)


@pytest.mark.parametrize("growth", [1e-7, -1e-7])
@pytest.mark.parametrize("omega", [0.77, 3.1, 12.9])
def test_a_double_pair_close_to_the_axis_hides_no_whole_turn(growth, omega):
    pair = [[growth, -omega], [omega, growth]]
    assert stability_of(MatrixLoop(block_diag(pair, pair))).unstable_count == (4 if growth > 0 else 0)


class Resonator(Characteristic):
    """A resonance of width 1e-4 at omega = 7, whose feedback moves its poles right by `gain` widths."""

    poles = np.array([-1e-4 + 7.0002j])

    def __init__(self, gain):
        self.gain = gain

    def loop(self, s):
        return self.gain * 2e-4 * s / (s**2 + 2e-4 * s + 49)

    def matrix(self, s):
        return 1 - self.loop(s)[:, None, None]

    def gain_bound(self, omega):
        return np.abs(self.loop(1j * omega))

    def open_loop_roots(self):
        return np.array([-0.5 + 0j])


@pytest.mark.parametrize("gain", [0.5, 1.2, 3])
def test_a_narrow_resonance_is_seen_from_the_rough_place_of_its_pole(gain):
    exact = np.append(np.roots([1, 2e-4 * (1 - gain), 49]), -0.5)
    assert_rightmost(stability_of(Resonator(gain)), exact, leading=1)


def test_an_unstable_pole_is_reported_and_not_miscounted():
    broken = Resonator(1)
    broken.loop = lambda s: -2 / (s - 1)
    with pytest.raises(ComputationError, match="pole"):
        stability_of(broken)


def test_an_eigenvalue_on_the_axis_is_noted():
    assert "imaginary axis" in find_stability(system({x: y, y: -x}), [0, 0], [0, 0]).notes[0]


def test_a_state_of_the_wrong_size_is_refused():
    with pytest.raises(InputError, match="finite numbers"):
        find_stability(problems.wright(), [0, 0], [1])


@pytest.mark.parametrize("gain", [0.2, 1.57, 1.571, 100, -30])
def test_the_count_alone(gain):
    found = find_stability(problems.wright(), [0], [gain], eigenvalues=False)
    assert found.unstable_count == np.sum(delay_roots(0, -gain).real > 0)


def test_steps_that_share_their_frequencies_are_each_counted_in_full():
    """The gains jump about, so that a neighbour's frequencies and cutoff are no guide."""
    gains = [0.2, 1.5, 1.6, 60, 0.5, 8, 7.8, -30, 1.57]
    found = spectra(problems.wright(), np.zeros((9, 1)), np.array(gains)[:, None], [None] * 9)
    for gain, spectrum in zip(gains, found, strict=True):
        exact, located = delay_roots(0, -gain), spectrum.roots[~np.isnan(spectrum.roots)]
        assert spectrum.unstable == np.sum(exact.real > 0)
        assert np.all(np.abs(located[:, None] - exact).min(axis=1) < 1e-2 * np.abs(located.real))


def test_a_root_within_rounding_of_the_axis_is_located_on_whichever_side_it_is_counted():
    gains = np.pi / 2 * (1 + np.finfo(float).eps * np.arange(-40, 41))
    found = spectra(problems.wright(), np.zeros((81, 1)), gains[:, None], [None] * 81)
    assert [spectrum.roots[0] for spectrum in found] == pytest.approx([0.5j * np.pi] * 81, abs=1e-9)
    assert max(spectrum.samples for spectrum in found) < 10 * found[0].samples


@pytest.mark.parametrize("coupling", [None, 0, 1], ids=["simple", "double", "defective"])
def test_a_watched_root_on_the_brink_has_its_multiplicity(coupling):
    gain = np.pi / 2 + 1e-5
    second = -y if coupling is None else coupling * x - gain * delayed(y, 1)
    pair = system({x: -gain * delayed(x, 1), y: second})
    (found,) = spectra(pair, np.zeros((1, 2)), np.zeros((1, 2)), [None])
    assert np.sum(found.roots.real > 0) == found.unstable == (2 if coupling is None else 4)
    assert np.sum(np.abs(found.roots.real) < 1e-3) == found.unstable

import math

import numpy as np
import pytest

from continuation.systems.bracket import zero_between


@pytest.mark.parametrize("seed", range(20))
def test_a_smooth_zero_takes_far_fewer_tries_than_bisection(seed):
    zero, steepness = np.random.default_rng(seed).uniform([0, 0.1], [1, 8])
    tried = []

    def function(x):
        tried.append(x)
        return math.expm1(steepness * (x - zero))

    found = zero_between(function, 0.0, 1.0, width=1e-12, tries=60)
    assert found == pytest.approx(zero, abs=1e-12)
    assert found in tried and len(tried) < math.log2(1e12) / 2


def test_a_jump_is_bisected_and_the_tries_are_limited():
    def step(x):
        return 1.0 if x > 0.3 else -2.0

    assert zero_between(step, 1.0, 0.0, width=1e-9, tries=60) == pytest.approx(0.3, abs=1e-9)
    assert 1e-9 < abs(zero_between(step, 0.0, 1.0, width=1e-9, tries=5) - 0.3) < 2**-4


def test_a_zero_at_an_end_is_that_end():
    assert zero_between(lambda x: x - 2, 0.0, 2.0, width=1e-9, tries=9) == 2

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import optplug
from optplug import Objective, Problem

LOWER, UPPER = np.array([0, -np.inf, -1, -np.inf]), np.array([np.inf, 2, 3, np.inf])


def test_minima_on_and_off_the_bounds(free):
    problem = Problem(lambda x: ((x - [-1, 5, 1, 7]) ** 2).sum(), [1, 0, -1, 0], LOWER, UPPER)
    result = optplug.solve(problem, free)
    assert result.success
    assert_allclose(result.x, [0, 2, 1, 7], atol=1e-6)
    assert_allclose(result.bound_multipliers, [2, -6, 0, 0], atol=1e-5)


def test_nothing_is_evaluated_outside_the_bounds(free):
    def f(x):
        assert 0 <= x[0] <= 3
        return np.sqrt(x[0]) + (x[0] - 1) ** 2

    result = optplug.solve(Problem(f, [2], 0, 3), free)
    assert result.success
    assert result.x[0] == pytest.approx(0.701516, abs=1e-6)


@given(st.integers(0, 2**32 - 1))
def test_the_folded_derivatives_are_those_of_the_folded_function(received, seed):
    def f(x):
        assert (x >= LOWER).all() and (x <= UPPER).all()
        return np.sin(x.sum())

    def hessian(x):
        return np.full((4, 4), -f(x))

    objective = Objective(
        f, lambda x: np.full(4, np.cos(x.sum())), hessian, lambda x, v: hessian(x) @ v
    )
    inner = received(Problem(objective, [1, 0, 0, 0], LOWER, UPPER))
    u, v = np.random.default_rng(seed).normal(size=(2, 4)) * [[5], [1]]
    ahead, behind = inner.point(u + 1e-7 * v), inner.point(u - 1e-7 * v)
    assert not inner.bounded
    assert inner.point(u).g @ v == pytest.approx((ahead.f - behind.f) / 2e-7, abs=1e-6)
    assert_allclose(inner.hessian(u) @ v, (ahead.g - behind.g) / 2e-7, atol=1e-5)
    assert_allclose(inner.hessian_product(u, v), inner.hessian(u) @ v, atol=1e-12)
    assert_allclose(inner.values(np.array([ahead.x, behind.x])), [ahead.f, behind.f])

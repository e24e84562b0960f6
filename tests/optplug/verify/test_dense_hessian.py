"""The compiled passes of the check's dense model, beside their plain formulas."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import optplug
from optplug.verify.bounds.dense_hessian import solve_if_definite, spread


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from([-0.1, 1e-6, 1e-2, 1.0]))
def test_there_is_a_newton_step_only_where_the_hessian_is_clearly_definite(seed, k, least):
    rng, soft = np.random.default_rng(seed), 1e-3
    Q, unit = np.linalg.qr(rng.normal(size=(k, k)))[0], 10 ** rng.uniform(-6, 6, k)
    H = unit[:, None] * (Q * [least, *rng.uniform(1, 3, k - 1)] @ Q.T) * unit
    index, g, step = np.sort(rng.permutation(k + 2)[:k]), np.ones(k + 2), np.zeros(k + 2)
    g[index] = unit * rng.normal(size=k)
    scale = np.ones(k + 2)
    scale[index] = 10 ** rng.uniform(0, 3, k) / unit

    expected = (H.diagonal() * scale[index] > abs(g[index])).all()
    if expected:
        scaled = H / np.sqrt(np.outer(H.diagonal(), H.diagonal()))
        expected = np.linalg.eigvalsh(scaled)[0] > soft * np.linalg.norm(scaled, np.inf)
    assert solve_if_definite(H, g, scale, index, soft, np.empty((k, k)), step) == expected
    assert np.count_nonzero(step) == (k if expected else 0)
    if expected:
        assert_allclose(H @ step[index] / unit, -g[index] / unit, atol=1e-10)


def test_a_probe_turns_round_where_two_of_it_would_cross_a_bound():
    x = np.array([0.5, 0.0, 0.75, 1.0])
    problem = optplug.Problem(np.sum, x, 0, 1)
    points, moves = spread(problem, x, np.full(4, 0.25), np.array([0, 2, 3]))
    assert moves.tolist() == [0.25, 0, -0.25, -0.25]
    assert points.tolist() == (x + np.diag(moves)[[0, 2, 3]]).tolist()

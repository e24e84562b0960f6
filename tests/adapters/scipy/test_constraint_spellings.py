import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import optplug

SPELLINGS = {
    "dict": lambda a, b: {"type": "ineq", "fun": lambda x, b: a @ x - b, "args": (b,)},
    "dict with jac": lambda a, b: {"type": "INEQ", "fun": lambda x: a @ x - b, "jac": lambda x: a},
    "linear": lambda a, b: LinearConstraint(a, b),
    "sparse": lambda a, b: LinearConstraint(sparse.csr_matrix(a), b, b + 10),
    "nonlinear": lambda a, b: NonlinearConstraint(lambda x: [a @ x], b, np.inf),
    "sparse jac": lambda a, b: NonlinearConstraint(
        lambda x: a @ x, b, np.inf, jac=lambda x: sparse.csr_matrix(a)
    ),
}


@given(st.lists(st.sampled_from(sorted(SPELLINGS)), min_size=1, max_size=4))
def test_multipliers_come_back_in_the_users_order(kinds):
    limits = np.arange(1.0, len(kinds) + 1)
    rows = [SPELLINGS[k](a, b) for k, a, b in zip(kinds, np.eye(len(kinds)), limits, strict=True)]
    result = minimize(
        lambda x, c: c * x @ x, 0 * limits, args=(3,), constraints=rows, method=optplug.neural
    )
    assert result.success
    assert result.maxcv < 1e-8
    assert_allclose(result.x, limits, rtol=1e-6)
    assert_allclose(result.multipliers, 6 * limits, rtol=1e-5)


@pytest.mark.parametrize(
    ("constraint", "words"),
    [
        ({"type": "le", "fun": sum}, "has type 'le'"),
        ({"type": "eq"}, "key 'fun'"),
        ({"type": "ineq", "fun": lambda x: x[0] > 1}, "must return real numbers"),
        ({"type": "eq", "fun": sum, "jac": lambda x: np.ones(3)}, r"shape \(3,\)"),
        (LinearConstraint([[1, 1, 1]], 0, 1), "3 columns"),
        (LinearConstraint([[1, np.nan]], 0, 1), r"A\[0, 1\] is nan"),
        (NonlinearConstraint(lambda x: x, [0, 0, 0], 1), "returns 2 values"),
        (NonlinearConstraint(sum, 1, 0), r"are \(1.0, 0.0\)"),
        (sum, "must be a dict"),
    ],
)
def test_a_bad_constraint_is_named(constraint, words):
    with pytest.raises((ValueError, TypeError), match=words) as caught:
        optplug.minimize(lambda x: x @ x, [1, 1], constraints=constraint)
    assert "constraints[0]" in str(caught.value)

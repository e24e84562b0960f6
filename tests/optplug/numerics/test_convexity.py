import numpy as np
import pytest
from scipy import sparse

from optplug import Quadratic
from optplug.numerics.convexity import is_convex


@pytest.mark.parametrize("n", [8, 400])
@pytest.mark.parametrize(("shift", "convex"), [(1.0, True), (0.0, True), (-1e-6, False)])
def test_convexity_follows_the_least_eigenvalue_in_any_units(n, shift, convex):
    D = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n))
    S = sparse.diags_array(10 ** (4 * np.cos(np.arange(n))))
    P = S @ (D.T @ D + shift * sparse.eye_array(n)) @ S
    assert is_convex(Quadratic(P, np.zeros(n))) is convex


@pytest.mark.parametrize("n", [2, 400])
def test_a_product_of_two_variables_is_not_convex(n):
    P = sparse.coo_array(([1e-9, 1e-9], ([0, 1], [1, 0])), shape=(n, n))
    assert not is_convex(Quadratic(P, np.zeros(n)))
    assert is_convex(Quadratic(None, np.zeros(n)))

"""SciPy's BLAS must not get long vectors: its threads and NumPy's would fight for the cores."""

import math

import numpy as np
import pytest
from scipy.linalg import blas
from scipy.optimize import rosen, rosen_der

import optplug
from optplug import arrays
from optplug.numerics import dot, largest


@pytest.mark.parametrize("n", [0, 1, 10_000, 10_001, 35_000])
def test_dot_and_largest_cover_every_entry(n):
    u, v = np.random.default_rng(n).normal(size=(2, n))
    assert dot(u, v) == pytest.approx(math.fsum(u * v), abs=1e-10)
    assert largest(u) == np.abs(u).max(initial=0.0)
    assert math.isnan(largest(np.append(u, np.nan)))


@pytest.mark.parametrize("method", ["mscg", "trfbb", "trstep", "neural"])
def test_a_method_hands_blas_only_pieces(method, monkeypatch):
    sizes = []

    def watched(routine):
        return lambda v, *args, **keywords: sizes.append(v.size) or routine(v, *args, **keywords)

    monkeypatch.setattr(arrays, "ddot", watched(blas.ddot))
    for name in ("ddot", "daxpy", "dasum"):
        monkeypatch.setattr(blas, name, watched(getattr(blas, name)))
    x0 = np.zeros(25_000)
    result = optplug.minimize(rosen, x0, jac=rosen_der, method=method, options={"maxiter": 5})
    assert result.fun < rosen(x0)
    assert max(sizes) == 10_000

"""Functions that run as Python around their kernels, until compiling them as one pays."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from optplug.compiler import cache, fusion, policy
from optplug.numerics import fused, kernel


@pytest.fixture(autouse=True)
def fresh_process(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(policy.process, "is_eager", False)
    cache._store.cache_clear()
    yield
    cache._store.cache_clear()


@kernel(bare=True, defer=True)
def add(x, amount):
    x[0] += amount
    return x[0]


class Counter(NamedTuple):
    total: np.ndarray

    def count_by(self, amount):
        return add(self.total, amount)


class Twice(NamedTuple):
    inner: Counter

    def count_by(self):
        return self.inner.count_by(half(4.0))


def half(value):
    return value / 2


def tally(counter):
    return half(counter.count_by())


def test_it_is_compiled_after_many_calls_and_is_loaded_ever_after(monkeypatch):
    monkeypatch.setattr(fusion, "FUSED_CALLS", 2)
    first, counter = fused(tally), Twice(Counter(np.zeros(1)))
    assert [first(counter), first(counter)] == [1, 2] and not first._kernel.signatures
    assert first(counter) == 3 and first._kernel.signatures
    later = fused(tally)
    assert later(counter) == 4 and later._kernel.stats.cache_hits
    assert later.__wrapped__(counter) == 5

import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

import optplug
import optplug.testing
from optplug_trfbb import reference
from optplug_trfbb.filter import Filter

test_conformance = optplug.testing.conformance("trfbb")


def run(f=rosen, g=rosen_der, x0=(-1.2, 1), **options):
    problem = optplug.Problem(optplug.Objective(f, g), x0)
    return optplug.solve(problem, "trfbb", **{"gtol": 1e-6, "history": True} | options)


def quadratic(n, condition):
    d = np.geomspace(1, condition, n)
    return lambda x: 0.5 * (d * x) @ x, lambda x: d * x, np.ones(n)


def noted(result, key):
    return [state.info[key] for state in result.history[1:]]


@pytest.mark.parametrize("variant", ["default", "paper", "trust-region", "filter"])
def test_each_variant_solves_a_quadratic(variant):
    result = run(*quadratic(50, 100), variant=variant)
    assert result.success
    assert abs(result.x).max() < 1e-6


def test_the_first_steps_follow_the_papers_formulas():
    """By hand for x⁴ from 1: Δ0 = ¼·4; that step's ratio, 1/3.5, keeps ν."""
    history = run(
        lambda x: x[0] ** 4 + (x[1] - 1) ** 2 / 2,
        lambda x: np.array([4 * x[0] ** 3, x[1] - 1]),
        [1.0, 0.0],
        variant="paper",
    ).history
    g, d = np.array([4.0, -1.0]), np.array([-1.0, 0.25])
    f_new, g_new = 0.75**2 / 2, np.array([0.0, -0.75])
    ratio = (1.5 - f_new) / (-g @ d - d @ d / 2)
    gamma = (4 * (1.5 - f_new) + 3 * g_new @ d + g @ d) / (d @ d)
    assert 0.25 < ratio < 0.75 and gamma > 0
    assert history[0].info["radius"] == pytest.approx(0.25 * np.linalg.norm(g))
    assert history[1].point.x == pytest.approx([0, 0.25])
    assert history[1].info["radius"] == pytest.approx(0.25 * 0.75 / gamma)


@pytest.mark.parametrize("variant", ["default", "paper", "trust-region"])
def test_values_may_rise_but_never_above_the_first(variant):
    result = run(*quadratic(50, 1e3), variant=variant)
    values = [state.point.f for state in result.history]
    assert any(b > a for a, b in pairwise(values))
    assert max(values) == values[0]


def test_without_a_window_the_trust_region_is_monotone_and_slower(monkeypatch):
    usual = run(*quadratic(50, 1e3), variant="trust-region")
    monkeypatch.setattr(reference, "WINDOW", 0)
    monotone = run(*quadratic(50, 1e3), variant="trust-region")
    assert all(b.point.f < a.point.f for a, b in pairwise(monotone.history))
    assert monotone.nfev > usual.nfev


def test_the_radius_adapts_both_ways_below_its_cap():
    radii = noted(run(x0=[30.0, -30.0], variant="paper", maxiter=100), "radius")
    assert any(b > a for a, b in pairwise(radii)) and any(b < a for a, b in pairwise(radii))
    assert max(radii) <= 100


def test_a_stopped_run_returns_its_best_point_and_not_its_last():
    values = [state.point.f for state in run(*quadratic(50, 1e3), variant="paper").history]
    rise = next(k for k in range(1, len(values)) if values[k] > values[k - 1])
    assert run(*quadratic(50, 1e3), variant="paper", maxiter=rise).fun == values[rise - 1]


def gentle():
    """So shallow that no step lowers f by σ times its length, which the paper's test demands."""
    f, g, x0 = quadratic(20, 100)
    return lambda x: 1e-6 * f(x) - 1, lambda x: 1e-6 * g(x), x0


@pytest.mark.parametrize(
    ("variant", "problem"),
    [("paper", gentle()), ("filter", quadratic(50, 1e4)), ("default", (rosen, rosen_der, [3] * 9))],
)
def test_the_filter_the_chain_and_the_search_each_give_iterates(variant, problem, monkeypatch):
    options = {"variant": variant, "gtol": 1e-9, "maxiter": 1500}
    if variant == "default":
        monkeypatch.setattr(reference, "WINDOW", 2)
    result = run(*problem, **options)
    monkeypatch.setattr(Filter, "admit", lambda *_: False)
    unfiltered = run(*problem, **options)
    assert "filter" in noted(result, "accepted_by")
    assert "filter" not in noted(unfiltered, "accepted_by")
    assert "search" in noted(result, "accepted_by") + noted(unfiltered, "accepted_by")
    assert max(noted(result, "trials") + noted(unfiltered, "trials")) > 1


def acceptable(g, earlier):
    def envelope(v, tau):
        return abs(v) + tau / np.sqrt(v.size) * np.linalg.norm(v)

    return all((envelope(g, 0.5) <= envelope(h, 0.1)).any() for h in earlier)


@given(seed=st.integers(0, 10**6), size=st.sampled_from([1, 3, 100]))
def test_the_filter_follows_its_definition_and_a_cap_only_makes_it_stricter(seed, size):
    rng, screen, admitted = np.random.default_rng(seed), Filter(size), []
    for k in range(60):
        g = rng.normal(size=4) * 0.97**k
        expected = acceptable(g, admitted)
        if screen.admit(g):
            assert expected
            admitted.append(g)
        else:
            assert not expected or size < 100
        assert len(screen.entries) <= size


def test_gradients_that_stay_large_enter_the_filter_only_finitely_often():
    rng, screen = np.random.default_rng(0), Filter(10**6)
    admitted = [screen.admit(g / np.linalg.norm(g)) for g in rng.normal(size=(2000, 3))]
    # Any two that it admits differ by (τ2 − τ1) in some entry; so many cells cover the unit cube.
    assert 1 < sum(admitted) <= np.ceil(np.sqrt(3) / 0.4) ** 3


@pytest.mark.parametrize("variant", ["default", "paper"])
def test_memory_does_not_grow_with_the_iterations(variant):
    f, g, x0 = quadratic(20_000, 1e5)

    def peak_vectors(iterations):
        tracemalloc.start()
        result = run(f, g, x0, variant=variant, maxiter=iterations, history=False)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.nit == iterations
        return peak / x0.nbytes

    assert peak_vectors(600) < 25

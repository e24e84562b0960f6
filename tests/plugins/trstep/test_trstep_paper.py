from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import optplug
import optplug.testing
from optplug_trstep import RadiusRule
from optplug_trstep.radius import RULES, Region

test_conformance = optplug.testing.conformance("trstep")
ROSENBROCK = optplug.Problem(optplug.Objective(rosen, rosen_der), [-1.2, 1])


@pytest.mark.parametrize(
    ("radius", "gamma1", "gamma2"),
    [
        (1e-8, 0.9, 5),
        (2e-8, 0.3, 4.5),
        (1e-4, 0.3, 4.5),
        (1e-2, 0.25, 4.5),
        (10, 0.25, 3.5),
        (20, 0.25, 3),
        (21, 0.2, 2.5),
        (80, 0.2, 1.2),
        (100, 0.17, 1.2),
    ],
)
def test_the_step_functions_are_the_papers(radius, gamma1, gamma2):
    shrunk, grown, kept = (Region(RULES["NEW1"], radius) for _ in range(3))
    shrunk.reject(radius / 2, 1.0)
    grown.accept(0.99, radius / 2, 1.0)
    kept.accept(0.98, radius / 2, 1.0)
    assert shrunk.radius == gamma1 * radius / 2
    assert grown.radius == min(gamma2 * radius, 100)
    assert kept.radius == radius


@pytest.mark.parametrize("variant", ["paper", "NEW1", "NEW0", "BTR1", "BTR0"])
def test_each_variant_descends_within_its_radius_to_the_minimum(variant):
    result = optplug.solve(ROSENBROCK, "trstep", variant=variant, gtol=1e-8, history=True)
    assert result.success
    assert result.x == pytest.approx([1, 1])
    for before, after in pairwise(result.history):
        assert after.point.f <= before.point.f
        assert np.linalg.norm(after.point.x - before.point.x) <= 1.0001 * before.info["radius"]


def radii_down_a_slope(**options):
    """The model of a long, shallow parabola is nearly exact, so every step expands the region."""
    objective = optplug.Objective(lambda x: (x[0] - 1e6) ** 2 / 2, lambda x: x - 1e6)
    result = optplug.solve(
        optplug.Problem(objective, [0.0]), "trstep", maxiter=6, history=True, **options
    )
    return [state.info["radius"] for state in result.history]


@pytest.mark.parametrize(
    ("variant", "radii"),
    [
        ("BTR0", [1, 2, 4, 8, 16, 32, 64]),
        ("BTR1", [1, 3.5, 12.25, 42.875, 100, 100, 100]),
        ("NEW1", [1, 3.5, 12.25, 36.75, 91.875, 100, 100]),
    ],
)
def test_the_radius_grows_as_each_rule_says(variant, radii):
    assert radii_down_a_slope(variant=variant) == pytest.approx(radii)


def test_a_users_table_replaces_the_variants():
    rule = RadiusRule(grow={5: 3, 1000: 10}, largest=1000)
    assert radii_down_a_slope(variant="paper", rule=rule) == [1, 3, 9, 90, 900, 1000, 1000]


@pytest.mark.parametrize(
    "bad",
    [
        {"accept": 0.9},
        {"expand": 1},
        {"shrink": 1},
        {"grow": {1: 0.5}},
        {"grow": {}},
        {"grow": [2]},
    ],
)
def test_a_bad_rule_names_its_fault(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        RadiusRule(**bad)


def test_the_papers_full_matrix_is_refused_where_it_cannot_fit():
    problem = optplug.Problem(optplug.Objective(rosen, rosen_der), np.zeros(10**5))
    with pytest.raises(ValueError, match="variant='default'"):
        optplug.solve(problem, "trstep", variant="paper")

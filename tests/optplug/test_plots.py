import io
import math

import numpy as np
import pytest

import optplug
from optplug import LinearRows, Method, Objective, Problem, State, plots

Figure = pytest.importorskip("matplotlib.figure").Figure


def halve(problem, options):
    point = problem.evaluate(problem.x0)
    while True:
        yield State(point, radius=abs(point.x).max(), population=np.array([point.x, -point.x]))
        point = problem.evaluate(point.x / 2)


def bowl(x0=(4.0, 0.0), **rest):
    return Problem(Objective(lambda x: x @ x, lambda x: 2 * x), x0, **rest)


def run(problem):
    method = Method("halve", halve, handles={"bounds", "linear"})
    return optplug.solve(problem, method, history=True, maxiter=3)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_convergence_shows_the_gap_and_the_violation(ax):
    result = run(bowl(linear=LinearRows(np.array([[1.0, 0.0]]), -np.inf, 1.0)))
    assert plots.convergence(result, ax, optimum=0) is ax
    gap, violation = (line.get_ydata() for line in ax.lines)
    np.testing.assert_array_equal(gap, [16, 4, 1, 0.25])
    np.testing.assert_array_equal(violation, [3, 1, np.nan, np.nan])


@pytest.mark.filterwarnings("error")
def test_a_run_that_starts_at_its_answer_can_be_drawn(ax):
    plots.convergence(run(bowl([0.0, 0.0])), ax).figure.savefig(io.BytesIO())
    assert ax.get_yscale() == "linear"


def test_the_trust_radius_stands_beside_the_step_it_allowed(ax):
    radii, steps = (line.get_xydata() for line in plots.trust_radius(run(bowl()), ax).lines)
    assert radii.tolist() == [[0, 4], [1, 2], [2, 1], [3, 0.5]]
    assert steps.tolist() == [[0, 2], [1, 1], [2, 0.5]]


def test_only_the_infeasible_side_is_hatched(ax):
    plots.contour(bowl(linear=LinearRows(np.ones((1, 2)), -np.inf, 1.0)), ax, limits=[(-2, 2)] * 2)
    (region,) = (c.get_paths()[0] for c in ax.collections if getattr(c, "hatches", 0) == ["///"])
    assert region.contains_points([(0.6, 0.6), (0.4, 0.4)]).tolist() == [True, False]


def test_contours_stay_inside_the_bounds_and_pass_over_holes(ax):
    def f(x):
        assert x[0] >= 0
        return x[0] + math.log(x[1])

    plots.contour(Problem(f, [1, 1], [0, -np.inf]), ax, limits=[(-1, 1)] * 2)
    shaded = np.concatenate([path.vertices for path in ax.collections[0].get_paths()])
    assert shaded.min() >= 0


def test_paths_and_swarms_hold_the_runs_points(ax):
    result = run(bowl([4.0, 8.0]))
    points = [[4, 8], [2, 4], [1, 2], [0.5, 1]]
    assert plots.path(result, lambda x: x @ x, ax).lines[0].get_xydata().tolist() == points
    assert ax.get_xlim()[0] < 0.5 < 4 < ax.get_xlim()[1]
    assert plots.trajectories([result], ax=ax).lines[-3].get_xydata().tolist() == points
    dots = plots.swarm(result, ax=ax, iteration=1).collections[-1]
    assert dots.get_offsets().tolist() == [[2, 4], [-2, -4]]
    assert len(plots.swarm(result, ax=ax).collections[-1].get_offsets()) == 8


def test_profiles_follow_their_definitions(ax):
    costs = {"_a": [3, 12, np.nan, np.inf], r"$\b$": [6, 3, 9, np.inf]}
    first, second = (line.get_xydata() for line in plots.performance_profile(costs, ax).lines)
    assert first.tolist() == [[1, 0.25], [4, 0.5], [6, 0.5]]
    assert second.tolist() == [[1, 0.5], [2, 0.75], [6, 0.75]]
    assert len(ax.get_legend().texts) == 2
    ax.figure.savefig(io.BytesIO())  # fails if a name is read as mathematics
    budgets = plots.data_profile(costs, [2, 5, 2, 2], ax).lines[2].get_xydata()
    assert budgets.tolist()[:3] == [[0.5, 0], [1, 0.25], [2, 0.5]]


@pytest.mark.parametrize(
    ("draw", "advice"),
    [
        (lambda ax: plots.convergence(object(), ax), "history=True"),
        (lambda ax: plots.path(run(bowl([1.0, 2.0, 3.0])), ax=ax), "2 variables, not 3"),
        (lambda ax: plots.swarm(run(bowl()), ax=ax, iteration=9), "0 to 3"),
        (lambda ax: plots.contour(bowl(), ax, limits=[(1, 0), (0, 1)]), "limits must be"),
        (lambda ax: plots.contour(lambda x: math.sqrt(-1), ax), "domain|nonnegative"),
        (lambda ax: plots.performance_profile({"a": [1], "b": [1, 2]}, ax), "one cost for each"),
        (lambda ax: plots.performance_profile({"a": [0]}, ax), "positive"),
        (lambda ax: plots.data_profile({"a": [1, 2]}, [3], ax), "one n for each"),
    ],
)
def test_bad_input_gets_advice(ax, draw, advice):
    with pytest.raises(ValueError, match=advice):
        draw(ax)

"""Runs on problems of two variables, over the objective's contours and the feasible region."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from optplug.arrays import Vector
from optplug.plots.canvas import axes, history, name, reported
from optplug.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Landscape = Problem | Callable[[Vector], float]

# Points along each side of the grid: smooth contours from some 15,000 evaluations.
GRID = 121
LEVELS = 14
# The share of a run's extent that is left free around it.
MARGIN = 0.12
EDGE, ACCENT = "#39424e", "#d1495b"


def contour(
    problem: Landscape, ax: Axes | None = None, *, limits: Sequence[Sequence[float]] | None = None
) -> Axes:
    """Draw the objective's contours, with hatching where a bound or an inequality is violated.

    Parameters
    ----------
    problem : Problem or callable
        Of two variables. An equality is drawn as a line.
    ax : matplotlib.axes.Axes, optional
    limits : ((x_low, x_high), (y_low, y_high)), optional
        The window. The default holds the start and the finite bounds.
    """
    problem = _as_problem(problem)
    window = _window([problem.x0, problem.lower, problem.upper]) if limits is None else limits
    if (
        np.shape(window) != (2, 2)
        or not 0 < np.diff(window).min() <= np.diff(window).max() < np.inf
    ):
        raise ValueError(f"limits must be ((x_low, x_high), (y_low, y_high)), not {limits!r}.")
    ax = axes(ax)
    grid = np.meshgrid(*(np.linspace(low, high, GRID) for low, high in window))
    values = _sample(problem, np.stack(grid, axis=-1).reshape(-1, 2)).T.reshape(-1, GRID, GRID)
    _shade(ax, grid, values[0])
    for row, low, high in zip(values[1:], problem.row_lower, problem.row_upper, strict=True):
        _constraint(ax, grid, row, low, high)
    for row, low, high in zip(grid, problem.lower, problem.upper, strict=True):
        _constraint(ax, grid, row, low, high)
    ax.set(xlim=window[0], ylim=window[1])
    ax.set_xlabel(problem.variable_name(0), parse_math=False)
    ax.set_ylabel(problem.variable_name(1), parse_math=False)
    return ax


def path(
    result: Any,
    problem: Landscape | None = None,
    ax: Axes | None = None,
    *,
    label: str | None = None,
) -> Axes:
    """Draw a run's iterates, from a ring at the start to a star at the answer.

    With `problem`, its `contour` is drawn beneath. Leave it out to add to axes that have one.
    """
    points = _iterates(result)
    ax = _background(problem, ax, points)
    (line,) = ax.plot(*points.T, ".-", markersize=5, linewidth=1.3, label=name(result, label))
    _ends(ax, points[0], result.x, line.get_color())
    ax.legend(fontsize="small")
    return ax


def trajectories(
    results: Sequence[Any], problem: Landscape | None = None, ax: Axes | None = None
) -> Axes:
    """Draw runs from many starts, such as those of the network ``neural`` with ``variant="paper"``.

    `problem` and the marks are as for `path`.
    """
    if not len(results):
        raise ValueError("Give at least one result.")
    curves = [_iterates(result) for result in results]
    ax = _background(problem, ax, np.concatenate(curves))
    for result, points in zip(results, curves, strict=True):
        ax.plot(*points.T, color=ACCENT, linewidth=1.2)
        _ends(ax, points[0], result.x, ACCENT)
    return ax


def swarm(
    result: Any,
    problem: Landscape | None = None,
    ax: Axes | None = None,
    *,
    iteration: int | None = None,
) -> Axes:
    """Draw a run's population, coloured by iteration, or at one `iteration` alone.

    `problem` is as for `path`. A star marks the answer.
    """
    populations = reported(result, "population", "ipo")
    everyone = _planar(np.concatenate(list(populations.values())))
    if iteration is not None and iteration not in populations:
        span = f"{min(populations)} to {max(populations)}"
        raise ValueError(f"The run has no population at iteration {iteration}; it has {span}.")
    ax = _background(problem, ax, everyone, margin=0.0)
    if iteration is None:
        ages = np.repeat(list(populations), [len(members) for members in populations.values()])
        dots = ax.scatter(*everyone.T, c=ages, s=7, cmap="plasma", linewidths=0, zorder=3)
        ax.figure.colorbar(dots, ax=ax, label="iteration")
    else:
        ax.scatter(*np.transpose(populations[iteration]), color=ACCENT, s=14, zorder=3)
    _ends(ax, (), result.x, ACCENT)
    return ax


def _as_problem(problem: Landscape) -> Problem:
    if not isinstance(problem, Problem):
        return Problem(problem, np.zeros(2))
    _planar(problem.x0[None])
    return problem.replace()  # a copy, so that drawing adds nothing to the problem's counts


def _planar(points: Vector) -> Vector:
    if points.shape[1] != 2:
        raise ValueError(f"This picture needs 2 variables, not {points.shape[1]}; try convergence.")
    return points


def _iterates(result: Any) -> Vector:
    return _planar(np.array([state.point.x for state in history(result)]))


def _window(points: Any, margin: float = MARGIN) -> Vector:
    points = np.where(np.isfinite(points), points, np.nan)
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    pad = np.where(high > low, margin * (high - low), np.maximum(1.0, abs(high)))
    return np.column_stack([low - pad, high + pad])


def _background(
    problem: Landscape | None, ax: Axes | None, points: Vector, margin: float = MARGIN
) -> Axes:
    if problem is None:
        return axes(ax)
    return contour(problem, ax, limits=_window(points, margin).tolist())


@np.errstate(all="ignore")
def _sample(problem: Problem, points: Vector) -> Vector:
    """The objective and the rows at each point: NaN outside the bounds or their domain."""
    values = np.full((len(points), 1 + problem.m), np.nan)
    for i in np.flatnonzero(((problem.lower <= points) & (points <= problem.upper)).all(axis=1)):
        point = problem.point(points[i])
        try:
            values[i, 1:] = point.rows if problem.m else ()
            values[i, 0] = point.f
        except (ArithmeticError, ValueError):
            if i == len(points) - 1 and np.isnan(values[:, 0]).all():
                raise  # it fails everywhere, so the fault is not the domain
    return np.where(np.isfinite(values), values, np.nan)


def _shade(ax: Axes, grid: Sequence[Vector], f: Vector) -> None:
    """Contours that crowd towards the low values, whatever the function's scale."""
    known = f[np.isfinite(f)]
    levels = np.unique(np.quantile(known, np.linspace(0, 1, LEVELS + 1) ** 2)) if known.size else ()
    if len(levels) > 1:
        shades = np.linspace([0.62, 0.75, 0.86], [0.98, 0.99, 1.0], len(levels) - 1)
        ax.contourf(*grid, f, levels, colors=shades)
        ax.contour(*grid, f, levels[1:], colors="#7f9bb5", linewidths=0.4, linestyles="solid")


def _constraint(ax: Axes, grid: Sequence[Vector], row: Vector, low: float, high: float) -> None:
    known = row[np.isfinite(row)]
    least, most = known.min(initial=np.inf), known.max(initial=-np.inf)
    if edges := [limit for limit in sorted({low, high}) if least < limit < most]:
        ax.contour(*grid, row, edges, colors=EDGE, linewidths=1.2, linestyles="solid")
    for below, above in ((-np.inf, low), (high, np.inf)) if low < high else ():
        if ((below < known) & (known < above)).any():
            band = [max(below, least - abs(least) - 1), min(above, most + abs(most) + 1)]
            region = ax.contourf(*grid, row, band, colors=[(1, 1, 1, 0.7)], hatches=["///"])
            region.set(edgecolor="#d5dae0", linewidth=0)


def _ends(ax: Axes, start: Any, answer: Vector, colour: Any) -> None:
    if len(start):
        ax.plot(*start, "o", color=colour, markerfacecolor="white", markersize=5)
    ax.plot(*answer, "*", color=colour, markeredgecolor="white", markersize=14, zorder=5)

"""Performance profiles (Dolan and Moré) and data profiles (Moré and Wild)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from optplug.arrays import Vector
from optplug.plots.canvas import axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Styles as well as colours, for print and for curves that coincide.
LINE_STYLES = ("-", "--", "-.", ":")
# The axis runs this factor past the last step, so that each curve's final level shows.
MARGIN = 1.5


def performance_profile(costs: Mapping[str, Sequence[float]], ax: Axes | None = None) -> Axes:
    """Draw the share of problems that each solver solves within a factor of the best one's cost.

    Parameters
    ----------
    costs : mapping
        For each solver, its positive cost on each problem; infinite or NaN where it failed.
        `optplug.bench.costs` makes this from records.
    ax : matplotlib.axes.Axes, optional
    """
    table = _table(costs)
    with np.errstate(invalid="ignore"):
        ratios = table / table.min(axis=0)
    return _staircases(axes(ax), list(costs), ratios, "cost over the best solver's", base=2)


def data_profile(
    costs: Mapping[str, Sequence[float]], sizes: Sequence[float], ax: Axes | None = None
) -> Axes:
    """Draw the share of problems that each solver solves within a budget of evaluations.

    `costs` holds evaluations, as for `performance_profile`, and `sizes` each problem's number of
    variables n. The budget's unit is n + 1 evaluations, the cost of a simplex gradient.
    """
    table = _table(costs)
    if np.shape(sizes) != table.shape[1:]:
        raise ValueError(f"sizes must hold one n for each of the {table.shape[1]} problems.")
    budgets = table / (np.asarray(sizes) + 1)
    return _staircases(axes(ax), list(costs), budgets, "evaluations / (n + 1)", base=10)


def _table(costs: Mapping[str, Sequence[float]]) -> Vector:
    lengths = {solver: len(row) for solver, row in costs.items()}
    if len(set(lengths.values())) != 1 or 0 in lengths.values():
        raise ValueError(f"Each solver needs one cost for each problem; the counts are {lengths}.")
    table = np.array(list(costs.values()), float)
    if (table <= 0).any():
        raise ValueError("Costs must be positive. Mark a failure with inf or NaN.")
    return np.where(np.isnan(table), np.inf, table)


def _staircases(ax: Axes, solvers: list[str], table: Vector, quantity: str, base: int) -> Axes:
    finite = table[np.isfinite(table)]
    start, end = finite.min(initial=1.0), MARGIN * finite.max(initial=2.0)
    for solver, row, style in zip(solvers, table, cycle(LINE_STYLES)):
        solved = np.sort(row[np.isfinite(row)])
        edges = np.unique([start, *solved, end])
        shares = np.searchsorted(solved, edges, side="right") / len(row)
        ax.step(edges, shares, where="post", linestyle=style, label=literal(solver))
    ax.set_xscale("log", base=base)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("")
    ax.set(xlim=(start, end), ylim=(0, 1.02), xlabel=quantity, ylabel="share of problems solved")
    ax.grid(alpha=0.25)
    ax.legend(loc="lower right", fontsize="small")
    return ax

"""A run's progress against its iterations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from optplug.plots.canvas import axes, history, name, reported

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More markers than this would hide their line.
MOST_MARKERS = 40


def convergence(
    result: Any, ax: Axes | None = None, *, optimum: float | None = None, label: str | None = None
) -> Axes:
    """Draw the objective's distance from its last value, and any violation, on a log scale.

    Parameters
    ----------
    result : Result or OptimizeResult
        From a solve with ``history=True``.
    ax : matplotlib.axes.Axes, optional
    optimum : float, optional
        The least value of the minimised function, to measure from. Give it to compare runs.
    label : str, optional
        The run's name in the legend, in place of the method's.
    """
    states = history(result)
    f = np.array([state.point.f for state in states])
    violation = np.array([state.point.violation for state in states])
    iterations, label = [state.iteration for state in states], name(result, label)
    ax = axes(ax)
    with np.errstate(invalid="ignore"):
        line = _log_curve(ax, iterations, abs(f - (f[-1] if optimum is None else optimum)), label)
    quantity = r"$|f - f_\mathrm{last}|$" if optimum is None else r"$|f - f^*|$"
    if violation.any():
        style = {"color": line.get_color(), "linestyle": "--", "marker": "x"}
        _log_curve(ax, iterations, violation, f"{label}, violation", **style)
        quantity += " and violation"
    ax.set_ylabel(quantity)
    return ax


def trust_radius(result: Any, ax: Axes | None = None, *, label: str | None = None) -> Axes:
    """Draw the trust region's radius, and the lengths of the steps taken, on a log scale."""
    radii, states = reported(result, "radius", "trstep"), history(result)
    lengths = np.linalg.norm(np.diff([state.point.x for state in states], axis=0), axis=1)
    ax, label = axes(ax), name(result, label)
    style = {"drawstyle": "steps-mid", "marker": ""}
    line = _log_curve(ax, list(radii), list(radii.values()), f"{label}, radius", **style)
    style = {"color": line.get_color(), "linestyle": "", "marker": "."}
    _log_curve(ax, [state.iteration for state in states[:-1]], lengths, f"{label}, step", **style)
    ax.set_ylabel("length")
    return ax


def _log_curve(ax: Axes, iterations: list[int], values: Any, label: str, **style: Any) -> Any:
    values = np.array(values, float)
    values[~np.isfinite(values) | (values <= 0)] = np.nan
    if style.get("linestyle") != "":
        style = {"marker": ".", "markevery": 1 + len(values) // MOST_MARKERS} | style
    (line,) = ax.plot(iterations, values, label=label, markersize=4, **style)
    if np.isfinite(values).any():  # a run that starts at its answer has nothing for a log scale
        ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    ax.set_xlabel("iteration")
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")
    return line

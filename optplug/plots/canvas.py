"""What the pictures share: their axes, their legends and a run's history."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from optplug.method import State

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        message = "Pictures need matplotlib: pip install matplotlib"
        raise ModuleNotFoundError(message, name="matplotlib") from None
    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from a legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def history(result: Any) -> list[State]:
    states = getattr(result, "history", None)
    if not states:
        raise ValueError("The result has no history: solve with the option history=True.")
    return states


def name(result: Any, label: str | None) -> str:
    return literal(label or getattr(result, "method", None) or "run")


def reported(result: Any, key: str, method: str) -> Mapping[int, Any]:
    """What the method reported under `key`, by iteration."""
    found = {state.iteration: state.info[key] for state in history(result) if key in state.info}
    if not found:
        raise ValueError(f"This run reported no {key}. Use a method that does, such as {method}.")
    return found

"""What ``disp=True`` shows: a live table on a terminal, plain lines elsewhere."""

from __future__ import annotations

import collections
import numbers
import sys
from typing import Any

from optplug.method import Method, State
from optplug.problem import Problem
from optplug.result import Result
from optplug.verify import split_gradient

_LIVE_ROWS = 12
_WIDTH = 13


class Progress:
    """An observer that prints each iteration to standard output."""

    def __init__(self, problem: Problem, method: Method) -> None:
        self._problem = problem
        self._columns: list[str] = []
        self._rows: collections.deque[list[str]] = collections.deque(maxlen=_LIVE_ROWS)
        self._live: Any = None
        print(f"optplug {method.name}: {problem.n} variables, {problem.m} constraints")
        if sys.stdout.isatty():
            from rich.console import Console
            from rich.live import Live

            self._live = Live(console=Console(file=sys.stdout), get_renderable=self._table)
            self._live.start()

    def step(self, state: State) -> None:
        """Show one iteration."""
        figures = self._figures(state)
        if any(name not in self._columns for name in figures):
            self._columns = list(figures)
            self._rows.clear()
            self._print(self._columns)
        row = [_text(name, figures.get(name)) for name in self._columns]
        self._rows.append(row)
        self._print(row)

    def finish(self, result: Result | None) -> None:
        """Show how the run ended."""
        if self._live is not None:
            self._live.stop()
        if result is not None:
            print(result.message)
            print(
                f"objective {result.fun:.10g} after {result.nit} iterations, "
                f"{result.nfev} evaluations and {result.seconds:.3g} s"
            )

    def _figures(self, state: State) -> dict[str, Any]:
        problem, point = self._problem, state.point
        figures: dict[str, Any] = {
            "iteration": state.iteration,
            "evaluations": problem.nfev,
            "objective": -point.f if problem.maximize else point.f,
        }
        if problem.m:
            figures["violation"] = point.violation
        elif point._g is not None:  # showing it must not cost an evaluation
            figures["gradient"] = split_gradient(problem, point, None)[1]
        return figures | {k: v for k, v in state.info.items() if isinstance(v, numbers.Real)}

    def _print(self, cells: list[str]) -> None:
        if self._live is None:
            widths = (_WIDTH + 5 * (name == "objective") for name in self._columns)
            print("".join(c.rjust(w) for c, w in zip(cells, widths, strict=True)), flush=True)

    def _table(self) -> Any:
        from rich.table import Column, Table
        from rich.text import Text

        table = Table(*(Column(Text(name), justify="right") for name in self._columns), box=None)
        for row in list(self._rows):
            table.add_row(*row)
        return table


def _text(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, numbers.Integral):
        return str(value)
    return f"{value:.9e}" if name == "objective" else f"{value:.2e}"

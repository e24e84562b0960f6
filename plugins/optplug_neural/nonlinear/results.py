"""What the attempts have found, and which of it is reported if none ends beyond doubt."""

from __future__ import annotations

from collections.abc import Callable

from optplug import Point, State, Status, Stop

#: In the problem's own units, a violation below the first is none, and users see the second.
MET, VISIBLE = 1e-9, 1e-6
#: An end that was shown to be least infeasible says more than one with this share of its violation.
SHOWN = 0.1


class Results:
    """The attempts' ends, and the lowest state on their way that met the rows."""

    def __init__(self) -> None:
        self.ends: list[Stop] = []
        self.feasible: State | None = None

    def note_feasible(self, state: State) -> None:
        """Take note of a state that meets the scaled rows; the scales may be wrong, though."""
        lower = self.feasible is None or state.point.f <= self.feasible.point.f
        if lower and state.point.violation <= MET:
            self.feasible = state

    def outdo(self, state: State | None) -> bool:
        """Whether `state` visibly misses a row, and a point that misses none is as low."""
        if state is None or self.feasible is None or state.point.violation <= VISIBLE:
            return False
        return self.feasible.point.f <= state.point.f + MET * max(1.0, abs(state.point.f))

    def best(self, distance: Callable[[Point], float]) -> Stop:
        """Choose the end. A feasible point on the way refutes a finding of infeasibility.

        So does an end at far less `distance` from the rows, which their units do not change.
        """

        def remoteness(stop: Stop) -> float:
            return distance(_point(stop)) * (SHOWN if stop.status is Status.INFEASIBLE else 1.0)

        best = min(self.ends, key=remoteness)
        if best.status is not Status.INFEASIBLE:
            best = min((end for end in self.ends if end.status is not Status.INFEASIBLE), key=_rank)
        refuted = best.status is Status.INFEASIBLE or _point(best).violation > VISIBLE
        return Stop(state=self.feasible) if self.feasible and refuted else best


def _point(stop: Stop) -> Point:
    assert stop.state is not None
    return stop.state.point


def _rank(stop: Stop) -> tuple[float, float]:
    return max(_point(stop).violation, MET), _point(stop).f

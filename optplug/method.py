"""The protocol between a method and the driver."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from optplug.arrays import Vector
from optplug.evaluation import Point
from optplug.options import Options, option
from optplug.problem import Problem
from optplug.problem_data import FEATURES
from optplug.status import Status


class State:
    """Where a method stands: first at its start, then after each iteration.

    Parameters
    ----------
    point : Point
        From ``problem.evaluate`` or ``problem.point``.
    multipliers : array of shape (m,), optional
        The rows' multipliers `y`, with ``∇f = Jᵀy + z``. The driver derives `z`.
    settled : bool, optional
        Whether the point is worth checking now. By default the driver decides.
    violation : float, optional
        The method's own figure for ``point.violation``, which saves computing it each iteration.
        It only ranks points; the check never uses it. A method that leaves the bounds gives it.
    **info
        Anything for callbacks, progress and history, such as ``radius=``.

    Attributes
    ----------
    iteration : int
        Set by the driver; 0 at the start.
    stride : int
        The iterations since the last state. A method may raise it above 1 if `Problem.unobserved`.
    """

    __slots__ = (
        "_watcher",
        "info",
        "iteration",
        "multipliers",
        "point",
        "settled",
        "stride",
        "violation",
    )

    def __init__(
        self,
        point: Point,
        multipliers: Vector | None = None,
        *,
        settled: bool | None = None,
        violation: float | None = None,
        **info: Any,
    ) -> None:
        self.point, self.multipliers = point, multipliers
        self.settled, self.violation, self.info = settled, violation, info
        self.iteration, self.stride = 0, 1
        self._watcher: object = None


@dataclass(frozen=True)
class Stop:
    """Why a method ended: what its generator may return.

    Returning nothing means "I can do no better". The driver checks the point either way, and
    turns `STALLED` into `SOLVED` if it passes; a method's own `SOLVED` counts for no more. A
    global method's `EVALUATION_LIMIT` is checked likewise, and stands if the point fails.

    Attributes
    ----------
    status : Status
    message : str
        A sentence for the user. It is added to the driver's.
    state : State, optional
        The state to report, if not the last one or the best one.
    info : dict
        Joins `Result.info`.
    """

    status: Status = Status.STALLED
    message: str = ""
    state: State | None = None
    info: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class TreeOptions(Options):
    """The options of a method that branches."""

    mip_rel_gap: float = option(
        0.0, "With integers: success allows a gap of this share of the objective.", low=0
    )
    mip_abs_gap: float = option(0.0, "With integers: success allows a gap of this size.", low=0)
    node_limit: int | None = option(None, "With integers: most nodes of the search tree.", low=1)

    def cutoff(self, incumbent: float) -> float:
        """Return the least bound that closes the gap to an incumbent's finite value."""
        return incumbent - max(self.mip_abs_gap, self.mip_rel_gap * abs(incumbent))


@dataclass(frozen=True)
class Method:
    """An algorithm, and what it promises.

    Attributes
    ----------
    name : str
        A Python identifier in lower case.
    iterate : callable
        ``iterate(problem, options)``, a generator of `State` that may return a `Stop`.
    options : type
        `Options` or a subclass.
    handles : collection of str
        Any of "bounds", "fixed" (equal bounds), "linear", "nonlinear" and "integers".
        Transforms remove the rest, or the solve is refused.
    derivatives : int
        The highest order that it uses: 0, 1 or 2.
    is_global : bool
        Whether it searches beyond the nearest minimum. The driver then lets it run to its end.
    resumable : bool
        Whether the driver may start it again from a better point that the check has found.
    stacked : bool
        Whether it wants the network's form: no bounds, independent equalities first, and every
        other row, the finite bounds included, as ``row <= upper``.
    summary : str
        One line; by default the first line of the docstring of `iterate`.
    branches : bool
        Whether it solves a problem with integers by a tree search. Such a problem reaches it
        without transforms, and it runs to its end. Each state holds the incumbent, or any whole
        point until there is one, with ``bound=`` (no feasible point has a lower `f`), ``nodes=``
        and, for an incumbent, ``violation=0``. Success needs a last state whose gap is within
        the method's `TreeOptions`.
    finds_structure : bool
        Whether transforms should look for linear rows and a quadratic objective among opaque
        functions, if it handles "linear". A method that only chooses others leaves that to them.
    """

    name: str
    iterate: Callable[[Problem, Any], Iterator[State]]
    options: type[Options] = Options
    handles: Collection[str] = frozenset()
    derivatives: int = 1
    is_global: bool = False
    resumable: bool = False
    stacked: bool = False
    summary: str = ""
    branches: bool = False
    finds_structure: bool = True

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[a-z][a-z0-9_]*", self.name):
            raise ValueError(f"method name {self.name!r} must be a lower-case Python identifier")
        handles = frozenset([self.handles] if isinstance(self.handles, str) else self.handles)
        if unknown := handles.difference(FEATURES):
            raise ValueError(f"{self.name} handles {sorted(unknown)}; use {sorted(FEATURES)}")
        if not (isinstance(self.options, type) and issubclass(self.options, Options)):
            raise TypeError(f"the options of {self.name} must be a subclass of optplug.Options")
        object.__setattr__(self, "handles", handles)
        if not self.summary:
            lines = (self.iterate.__doc__ or "").strip().splitlines()
            object.__setattr__(self, "summary", lines[0] if lines else "")

    def searches_tree(self, problem: Problem) -> bool:
        """Whether `branches` applies to `problem`."""
        return self.branches and problem.integer is not None

    def configure(self, outer: Options, **changes: Any) -> Any:
        """Return this method's options for a run inside another: the common ones, with changes."""
        trees = isinstance(outer, TreeOptions) and issubclass(self.options, TreeOptions)
        shared = (TreeOptions if trees else Options).describe()
        common = {name: getattr(outer, name) for name in shared}
        return self.options(**common | changes)


@dataclass(frozen=True)
class Transform:
    """A way to close a gap between a problem and a method.

    Attributes
    ----------
    name : str
    order : int
        Lower orders are offered the problem first.
    applies : callable
        ``applies(problem, method) -> bool``.
    iterate : callable
        ``iterate(problem, method, options, proceed)``, a generator like a method's, whose states
        belong to `problem`. ``proceed(other_problem)`` is the generator of the remaining
        transforms and the method on a problem of the transform's making.
    """

    name: str
    order: int
    applies: Callable[[Problem, Method], bool]
    iterate: Callable[[Problem, Method, Any, Callable[[Problem], Any]], Iterator[State]]

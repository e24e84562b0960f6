"""A model as a modelling language states it, and the `Problem` that a method receives for it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from optplug.arrays import Vector
from optplug.driver import solve
from optplug.numerics.tape.codes import Indices, Program
from optplug.numerics.tape.derivatives import Tape
from optplug.numerics.tape.graph import Graph, build
from optplug.parts import LinearRows, NonlinearRows, Objective, Quadratic, Scaling
from optplug.problem import Problem
from optplug.registry import get_method
from optplug.result import Result, Status

#: How far, relative to its size, a row without variables may miss its bound; as in Pyomo's writers.
CONSTANT_ROW_TOLERANCE = 1e-8
#: The relative error of a bound that a model computes in a few dozen operations.
ROUNDING = 1e-14
_NONE = np.empty(0, np.int32)


class _Contradiction(ValueError):
    """The model is infeasible on its face."""


@dataclass(kw_only=True)
class Model:
    """Variables, rows ``row_lower <= expression <= row_upper`` and an objective.

    The last expressions of `program` are the rows and then the objective. `duals`, `reduced_costs`
    and `scaling` are in the model's own order and sense. Names are read only for messages.
    """

    program: Program
    x0: Vector
    lower: Vector
    upper: Vector
    row_lower: Vector
    row_upper: Vector
    names: Sequence[str]
    row_names: Sequence[str]
    objective_name: str = "the objective"
    name: str = ""
    maximize: bool = False
    integer: Any = None
    duals: Vector | None = None
    reduced_costs: Vector | None = None
    scaling: Scaling | None = None

    def problem(self) -> Problem:
        """Return the problem: linear rows first, and without rows that cannot bind."""
        return self._translate()[0]

    def solve(self, method: Any, **options: Any) -> Result:
        """Solve the model; the result has a multiplier for each of its rows, in its order.

        ``info["proven"]`` says whether a verdict of infeasibility is more than local.
        """
        try:
            problem, kept = self._translate()
        except _Contradiction as contradiction:
            return self._infeasible(get_method(method).name, str(contradiction))
        result = solve(problem, method, **options)
        multipliers = None
        if result.multipliers is not None or not problem.m:
            multipliers = np.zeros(self.row_lower.size)
            multipliers[kept] = result.multipliers if problem.m else 0.0
        info = result.info | {"proven": problem.nonlinear is None and problem.integer is None}
        return dataclasses.replace(result, multipliers=multipliers, info=info)

    def bound_suffixes(self, reduced_costs: Vector) -> dict[str, Vector]:
        """Return reduced costs by their suffixes' names: whole, and split by bound as Ipopt's."""
        at_lower = (reduced_costs > 0) != self.maximize
        return {
            "rc": reduced_costs,
            "ipopt_zL_out": np.where(at_lower, reduced_costs, 0.0),
            "ipopt_zU_out": np.where(at_lower, 0.0, reduced_costs),
        }

    def _translate(self) -> tuple[Problem, Any]:
        """Return the problem, and the model's row for each of its rows."""
        n, m = self.x0.size, self.row_lower.size
        _settle_limits(self.lower, self.upper, "variable", self.names)
        _settle_limits(self.row_lower, self.row_upper, "constraint", self.row_names)
        if not np.isfinite(self.x0).all():
            i = int(np.argmin(np.isfinite(self.x0)))
            raise ValueError(f"variable {self.names[i]} starts at {self.x0[i]}; make that finite")
        graph, roots = build(self.program, n)
        rows, goal = roots[-m - 1 : -1], roots[-1:]
        sign = -1.0 if self.maximize else 1.0
        graph.weight[graph.start[goal[0]] :] *= sign
        graph.constant[goal] *= sign
        binding = (self.row_lower > -np.inf) | (self.row_upper < np.inf)
        is_curved = graph.degree[rows] > 1
        curved = np.flatnonzero(binding & is_curved)
        linear, straight = self._linear_rows(graph, rows, np.flatnonzero(binding & ~is_curved))
        tape, nonlinear = Tape(graph, n, goal, rows[curved]), None
        if curved.size:
            nonlinear = NonlinearRows(
                tape.values,
                self.row_lower[curved],
                self.row_upper[curved],
                tape.jacobian,
                tape.rows_hessian,
                tape.lagrangian,
                _Selection(self.row_names, curved),
                opaque=False,
            )
        kept, scaling = np.concatenate([straight, curved]), self.scaling
        if scaling is not None and scaling.rows is not None:
            scaling = dataclasses.replace(scaling, rows=scaling.rows[kept])
        problem = Problem(
            self._objective(tape),
            self.x0,
            self.lower,
            self.upper,
            linear=linear,
            nonlinear=nonlinear,
            integer=self.integer,
            names=self.names,
            name=self.name,
            maximize=self.maximize,
            multipliers=None if self.duals is None else sign * self.duals[kept],
            bound_multipliers=None if self.reduced_costs is None else sign * self.reduced_costs,
            scaling=scaling,
        )
        return problem, kept

    def _objective(self, tape: Tape) -> Objective | Quadratic:
        degree = tape.graph.degree[tape.objective[0]]
        if degree > 2:
            return Objective(tape.value, tape.gradient, tape.hessian)
        own, origin = Tape(tape.graph, tape.n, tape.objective, _NONE), np.zeros(tape.n)
        try:
            P = own.hessian(origin) if degree == 2 else None
        except MemoryError:  # as for the square of a long sum, whose gradient is still cheap
            return Objective(tape.value, tape.gradient)
        q, r = own.gradient(origin), own.value(origin)
        if not np.isfinite(q.sum() + r + (0.0 if P is None else P.data.sum())):
            raise ValueError(_undefined(self.objective_name))
        return Quadratic(None, q, r) if P is None else _Unexpanded(P, q, r, own)

    def _linear_rows(
        self, graph: Graph, rows: Indices, chosen: Any
    ) -> tuple[LinearRows | None, Any]:
        """Return those of the chosen rows that hold a variable, and which they are."""
        if not chosen.size:
            return None, chosen
        tape, origin = Tape(graph, self.x0.size, _NONE, rows[chosen]), np.zeros(self.x0.size)
        # A coefficient that is not finite makes the value at the origin NaN.
        constant, A = tape.values(origin), tape.jacobian(origin)
        if not np.isfinite(constant).all():
            name = self.row_names[chosen[np.argmin(np.isfinite(constant))]]
            raise ValueError(_undefined(f"constraint {name}"))
        lower, upper = self.row_lower[chosen] - constant, self.row_upper[chosen] - constant
        A.eliminate_zeros()
        filled = A.indptr[1:] > A.indptr[:-1]
        if not filled.all():
            slack = CONSTANT_ROW_TOLERANCE * np.maximum(1.0, np.abs(constant))
            for i in np.flatnonzero(~filled & (np.maximum(lower, -upper) > slack))[:1]:
                raise _Contradiction(
                    f"constraint {self.row_names[chosen[i]]} has no free variable, and its value, "
                    f"{constant[i]:g}, is outside its bounds"
                )
            A, lower, upper, chosen = A[filled], lower[filled], upper[filled], chosen[filled]
        return LinearRows(A, lower, upper, _Selection(self.row_names, chosen)), chosen

    def _infeasible(self, method: str, reason: str) -> Result:
        return Result(
            x=self.x0.copy(),
            fun=math.nan,
            jac=np.full(self.x0.size, np.nan),
            status=Status.INFEASIBLE,
            message=f"The problem is infeasible: {reason}.",
            violation=math.inf,
            optimality=math.nan,
            multipliers=None,
            bound_multipliers=None,
            nit=0,
            nfev=0,
            njev=0,
            nhev=0,
            seconds=0.0,
            method=method,
            info={"proven": True},
        )


class _Unexpanded(Quadratic):
    """A quadratic whose value is computed as it was written: expanded, (x − 1e8)² cancels."""

    def __init__(self, P: Any, q: Vector, r: float, tape: Tape) -> None:
        super().__init__(P, q, r)
        self._tape = tape

    def value(self, x: Vector) -> float:
        return self._tape.value(x)


class _Selection(Sequence[str]):
    """Some of a sequence of names, looked up when they are needed."""

    def __init__(self, names: Sequence[str], chosen: Any) -> None:
        self._names, self._chosen = names, chosen

    def __len__(self) -> int:
        return len(self._chosen)

    def __getitem__(self, i: Any) -> Any:
        if isinstance(i, slice):
            return _Selection(self._names, self._chosen[i])
        return self._names[self._chosen[i]]


def _settle_limits(lower: Vector, upper: Vector, kind: str, names: Sequence[str]) -> None:
    """Make limits equal that cross by rounding, as 0.1 + 0.2 and 0.3 do; refuse any others."""
    crossed = np.flatnonzero((lower > upper) & np.isfinite(lower) & np.isfinite(upper))
    rounded = crossed[lower[crossed] - upper[crossed] <= ROUNDING * np.abs(upper[crossed])]
    lower[rounded] = upper[rounded]
    for i in np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        bounds = f"the bounds of {kind} {names[i]} are ({lower[i]:g}, {upper[i]:g})"
        if math.isnan(lower[i]) or math.isnan(upper[i]):
            raise ValueError(f"{bounds}; make them numbers")
        raise _Contradiction(f"{bounds}, which no value meets")


def _undefined(what: str) -> str:
    return (
        f"{what} has a coefficient that is NaN or infinite; "
        "check its parameters and fixed variables, and look for a division by zero"
    )

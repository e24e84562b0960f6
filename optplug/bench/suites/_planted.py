"""Small problems built around their own answer, and then put into awkward units.

Each is made in plain variables d, with its minimum 0 at d = 0: the objective's slope there is
the sum of the active rows' and bounds' normals, each times a chosen multiplier. The feasible set
is convex, and the objective has no higher local minimum. A solver sees ``x = scale·(d + shift)``.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optplug import Vector

_NO_ROWS = ("unconstrained", "bounded")
#: These have any objective and any rows, with redundant, nearly opposed or opposed rows added.
_AWKWARD = ("degenerate", "thin", "infeasible")
#: These are the plainer kinds in turn: from far away, from close by, and with 40 variables.
_TWISTS = ("far", "near", "large")
KINDS = (*_NO_ROWS, "saddle", "lp", "qp", "nonlinear", *_AWKWARD, "unbounded", *_TWISTS)
#: An answer may be this far off, beside each variable's size: 100 times the default `tol`.
TOLERANCE = 1e-6

#: Functions whose least value is 0 at 0, and their two derivatives. `m` is NumPy or Pyomo.
SHAPES: dict[str, tuple[Any, Any, Any]] = {
    "square": (lambda t, m: t**2 / 2, lambda t: t, np.ones_like),
    "quartic": (lambda t, m: t**4 / 4, lambda t: t**3, lambda t: 3 * t**2),
    "exponential": (lambda t, m: m.exp(t) - 1 - t, np.expm1, np.exp),
    "hyperbola": (
        lambda t, m: m.sqrt(1 + t**2) - 1,
        lambda t: t / np.sqrt(1 + t**2),
        lambda t: (1 + t**2) ** -1.5,
    ),
    # Not convex, so only for problems whose slope is 0.
    "logarithm": (
        lambda t, m: m.log(1 + t**2) / 2,
        lambda t: t / (1 + t**2),
        lambda t: (1 - t**2) / (1 + t**2) ** 2,
    ),
    # A second minimum, as low, at 2, and a maximum at 1.
    "wells": (
        lambda t, m: (t * (t - 2)) ** 2 / 8,
        lambda t: t * (t - 1) * (t - 2) / 2,
        lambda t: 1.5 * (t - 1) ** 2 - 0.5,
    ),
}


@dataclass
class Row:
    """``lower <= a·d + ½‖Bd‖² <= upper``, or with ``exp(a·d) − 1`` in the middle if `warped`."""

    a: Vector
    lower: float
    upper: float
    multiplier: float = 0.0
    B: Vector | None = None
    warped: bool = False
    #: The solver sees ``weight·(row + constant)``.
    weight: float = 1.0
    constant: float = 0.0

    @property
    def is_linear(self) -> bool:
        return self.B is None and not self.warped

    def value(self, d: Any, m: Any = np) -> Any:
        t = self.a @ d
        if self.B is not None:
            return t + ((self.B @ d) ** 2).sum() / 2
        return m.exp(t) - 1 if self.warped else t

    def gradient(self, d: Vector) -> Vector:
        if self.B is not None:
            return self.a + (self.B @ d) @ self.B
        return np.exp(self.a @ d) * self.a if self.warped else self.a

    def hessian(self, d: Vector) -> Vector:
        if self.B is not None:
            return self.B.T @ self.B
        return self.warped * np.outer(self.gradient(d), self.a)


@dataclass
class Planted:
    """``slope·d + Σ stiffness·shape(Qd)`` with its bounds and rows, and the units it is seen in."""

    kind: str
    shape: str
    Q: Vector
    stiffness: Vector
    slope: Vector
    start: Vector
    lower: Vector
    upper: Vector
    scale: Vector
    shift: Vector
    #: The solver sees ``weight·(objective + constant)``.
    weight: float
    constant: float
    #: The highest derivative that `minimize` is given, and whether linear rows come as functions.
    derivatives: int
    opaque: bool
    rows: list[Row] = field(default_factory=list)

    def plain(self, x: Any) -> Any:
        """The d of a solver's x."""
        return x / self.scale - self.shift

    def seen(self, d: Vector) -> Vector:
        """The solver's x of d."""
        return self.scale * (d + self.shift)

    def value(self, d: Any, m: Any = np) -> Any:
        shape = SHAPES[self.shape][0]
        if not self.stiffness[0]:
            return self.slope @ d
        t = self.Q @ d
        return self.slope @ d + self.stiffness @ (
            shape(t, np) if m is np else [shape(s, m) for s in t]
        )

    def gradient(self, d: Vector) -> Vector:
        return self.slope + (self.stiffness * SHAPES[self.shape][1](self.Q @ d)) @ self.Q

    def hessian(self, d: Vector) -> Vector:
        return (self.Q.T * (self.stiffness * SHAPES[self.shape][2](self.Q @ d))) @ self.Q

    def errors(self, x: Vector) -> tuple[float, float]:
        """The violation and the objective's excess, over what `TOLERANCE` in x would explain."""
        d, slack = self.plain(x), TOLERANCE * (1 + np.abs(self.shift))
        if not np.isfinite(d).all():
            return np.inf, np.inf
        violation = float((np.maximum(self.lower - d, d - self.upper) / slack).max(initial=0.0))
        allowed = TOLERANCE + np.abs(self.slope) @ slack
        allowed += self.stiffness @ (np.abs(self.Q) @ slack) ** 2
        # Where the solutions reach far out, so do the rounding errors of an answer out there.
        slack = slack + TOLERANCE * np.abs(d)
        allowed += TOLERANCE * np.abs(self.slope) @ np.abs(d)
        for row in self.rows:
            c, reach = row.value(d), np.abs(row.a) @ slack
            violation = max(violation, (row.lower - c) / reach, (c - row.upper) / reach)
            allowed += abs(row.multiplier) * reach
        return violation, float(self.value(d) / allowed)


def plant(kind: str, seed: int) -> Planted:
    """The problem of that kind and number."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    twist = kind
    if kind in _TWISTS:
        kind = str(rng.choice([*_NO_ROWS, "qp", "lp" if twist == "large" else "nonlinear"]))
    elif kind == "saddle":
        kind = "unconstrained"
    n = 40 if twist == "large" else int(rng.integers(1 if kind in _NO_ROWS else 2, 7))
    problem = _objective(rng, kind, n)
    if kind != "unconstrained":
        _add_bounds(rng, problem)
    if kind not in _NO_ROWS:
        _add_rows(rng, problem)
    if kind == "unbounded":
        _open_ray(rng, problem)
    for row in problem.rows:
        problem.slope += row.multiplier * row.a
        row.weight = 10 ** rng.uniform(-6, 6) if seed % 3 == 0 else 1.0
        row.constant = float(row.a @ problem.shift) if row.is_linear else rng.choice([0.0, 3.0])
    _apply_twist(rng, problem, twist)
    problem.start = np.clip(problem.start, problem.lower, problem.upper)
    return problem


def _apply_twist(rng: np.random.Generator, problem: Planted, twist: str) -> None:
    n = problem.start.size
    if twist == "saddle":  # descent alone never leaves the ridge that the start is on
        problem.shape, problem.Q = "wells", np.eye(n)
        problem.start[rng.integers(n)] = 1.0
    elif twist == "far":
        steep = problem.shape == "exponential" or any(row.warped for row in problem.rows)
        problem.start = rng.normal(size=n) * (10 if steep else 10 ** rng.uniform(2, 6))
    elif twist == "near":
        problem.start = rng.normal(size=n) * 10 ** rng.uniform(-3, -1)
    elif twist == "large":
        problem.derivatives = max(problem.derivatives, 1)
        problem.opaque = False


def _objective(rng: np.random.Generator, kind: str, n: int) -> Planted:
    shapes = {"unconstrained": 5, "lp": 1, "qp": 1, "unbounded": 1}.get(kind, 4)
    shape = list(SHAPES)[rng.integers(shapes) if rng.random() < 0.7 else 0]
    condition = rng.choice([1, 2, 4, 8 if kind in _NO_ROWS else 6])
    stiffness = np.logspace(0, condition, n)
    if kind in ("lp", "unbounded") or (kind in _AWKWARD and rng.random() < 0.3):
        stiffness[:] = 0.0
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0] if rng.random() < 0.7 else np.eye(n)
    scale = 10 ** rng.uniform(-8, 8, rng.choice([1, n])) if rng.random() < 0.67 else 1.0
    # A large shift would make a narrow infeasibility a matter of rounding.
    shift = rng.choice([0, 1] if kind == "infeasible" else [0, 1, 1, 1, 1e3]) * rng.normal(size=n)
    from_origin = 0 < np.abs(shift).max() < 10 and rng.random() < 0.4
    return Planted(
        kind=kind,
        shape=shape,
        Q=Q,
        stiffness=stiffness,
        slope=np.zeros(n),
        start=-shift if from_origin else 2 * rng.normal(size=n),
        lower=np.full(n, -np.inf),
        upper=np.full(n, np.inf),
        scale=scale * np.ones(n),
        shift=shift,
        weight=10 ** rng.uniform(-8, 8) if rng.random() < 0.6 else 1.0,
        constant=rng.choice([0.0, 0.0, 1.0, 1e3, -1e6]),
        derivatives=int(rng.integers(3)),
        opaque=bool(rng.integers(2)),
    )


def _multiplier(rng: np.random.Generator, kind: str) -> float:
    return 0.0 if kind == "degenerate" and rng.random() < 0.4 else 10 ** rng.uniform(-1, 1)


def _add_bounds(rng: np.random.Generator, problem: Planted) -> None:
    for j in range(problem.start.size):
        role = rng.choice(["free", "box", "lower", "upper", "fixed"], p=[0.3, 0.3, 0.2, 0.15, 0.05])
        far = rng.choice([rng.uniform(1, 5), 1e4, np.inf])
        if role == "box":
            problem.lower[j], problem.upper[j] = -rng.uniform(0.01, 3), far
        elif role != "free":
            problem.lower[j] = -far if role == "upper" else 0.0
            problem.upper[j] = far if role == "lower" else 0.0
            problem.slope[j] = _multiplier(rng, problem.kind) * (-1 if role == "upper" else 1)


def _add_rows(rng: np.random.Generator, problem: Planted) -> None:
    kind, n, rows = problem.kind, problem.start.size, problem.rows
    curved = kind == "nonlinear" or (kind in _AWKWARD and rng.random() < 0.4)
    spare = n - int(((problem.lower == 0) | (problem.upper == 0)).sum())
    for k in range(rng.integers(1, n + 2)):
        a = rng.normal(size=n) * ((rng.random(n) < 0.7) | (np.arange(n) == rng.integers(n)))
        role = rng.choice(["equal", "active", "slack"]) if k else rng.choice(["equal", "active"])
        if role == "slack" or (spare <= 0 and kind != "degenerate"):
            row = Row(a, rng.choice([-np.inf, -2.0]), rng.uniform(0.01, 2))
        else:
            spare -= 1
            row = Row(a, 0.0 if role == "equal" else -np.inf, 0.0, -_multiplier(rng, kind))
        if curved and (k == 0 or rng.random() < 0.6):
            if row.lower == -np.inf:
                row.B = rng.normal(size=(rng.integers(1, n + 1), n))
            else:
                row.a, row.warped = a / (2 * np.linalg.norm(a)), True
        rows.append(row)
    first, last = rows[0], rows[-1]
    if kind == "degenerate":  # the tangent of one row, and a sum of two, say nothing new
        rows.append(Row(2 * first.a, 0.0 if first.lower == 0 else -np.inf, 2 * _top(first)))
        rows.append(Row(first.a + 0.5 * last.a, -np.inf, _top(first) + 0.5 * _top(last)))
    if kind == "thin":
        rows.append(Row(first.a, -(10 ** rng.uniform(-7, -2)), np.inf))
    if kind == "infeasible":
        rows.append(Row(first.a, _top(first) + 10 ** rng.uniform(-3.5, 0), np.inf))


def _top(row: Row) -> float:
    """A limit that ``a·d`` cannot pass while the row holds."""
    return float(np.log1p(row.upper)) if row.warped else row.upper


def _open_ray(rng: np.random.Generator, problem: Planted) -> None:
    """Make the objective fall, perhaps gently, along a direction that nothing blocks."""
    ray = rng.normal(size=problem.start.size)
    ray /= np.linalg.norm(ray)
    problem.upper[ray > 0], problem.lower[ray < 0] = np.inf, -np.inf
    problem.slope = -(10 ** rng.uniform(-3, 0)) * ray
    for row in problem.rows:
        row.a = row.a - (row.a @ ray) * ray

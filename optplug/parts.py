"""The parts that a problem is made of: its objective and its rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from optplug.arrays import (
    Matrix,
    Vector,
    check_limits,
    dot,
    finite_csr,
    largest,
    limit_vector,
    real_array,
    real_vector,
)


@dataclass(frozen=True)
class Objective:
    """A function to minimise, with the derivatives that are at hand.

    Attributes
    ----------
    value : callable
        ``value(x) -> float``.
    gradient : callable, optional
        ``gradient(x) -> (n,)``. Without it, the gradient is differenced.
    hessian : callable, optional
        ``hessian(x)``, dense, sparse (both triangles) or a ``LinearOperator``.
    hessian_product : callable, optional
        ``hessian_product(x, v) -> (n,)``.
    hessian_update : scipy.optimize.HessianUpdateStrategy, optional
        The quasi-Newton update that the user asks for, such as ``SR1()``.
    batch : callable, optional
        ``batch(points) -> (k,)`` for a ``(k, n)`` array, where that beats a loop over `value`.
    paired : bool
        Whether `gradient` only fetches what the last call of `value` computed.
    """

    value: Callable[[Vector], Any]
    gradient: Callable[[Vector], Any] | None = None
    hessian: Callable[[Vector], Matrix] | None = None
    hessian_product: Callable[[Vector, Vector], Any] | None = None
    hessian_update: Any = None
    batch: Callable[[Vector], Any] | None = None
    paired: bool = False


class Quadratic:
    """The objective ``½ xᵀPx + qᵀx + r``. `P` is symmetric and whole, or None if it is linear."""

    hessian_update = None
    batch = None
    paired = False

    def __init__(self, P: Matrix, q: Any, r: float = 0.0) -> None:
        self.q = real_array(q, "q").reshape(-1)
        self.r = float(r)
        if not largest(self.q) < np.inf:
            i = int(np.argmin(np.isfinite(self.q)))
            raise ValueError(f"q[{i}] is {self.q[i]}; make it finite")
        if not abs(self.r) < np.inf:
            raise ValueError(f"the objective's constant is {self.r}; make it finite")
        n = self.q.size
        self.P: Matrix = sparse.csr_array((n, n)) if P is None else finite_csr(P, "P")
        if self.P.shape != (n, n):
            raise ValueError(f"P has shape {self.P.shape}; it must have shape {(n, n)}, to suit q")
        _check_symmetric(self.P)

    def value(self, x: Vector) -> float:
        """Return the objective at `x`."""
        return float(x @ (0.5 * (self.P @ x) + self.q)) + self.r

    def gradient(self, x: Vector) -> Vector:
        """Return ``Px + q``."""
        return self.P @ x + self.q

    def hessian(self, x: Vector) -> Matrix:
        """Return `P`."""
        return self.P

    def hessian_product(self, x: Vector, v: Vector) -> Vector:
        """Return ``Pv``."""
        return self.P @ v


def _check_symmetric(P: Matrix) -> None:
    """Compare uᵀPv with vᵀPu for two fixed vectors, which is far cheaper than a transpose."""
    if P.data.size:
        u = np.cos(np.arange(P.shape[0], dtype=float))
        v = u * u
        if abs(dot(u, P @ v) - dot(v, P @ u)) > 1e-10 * np.abs(P.data).sum():
            raise ValueError("P is not symmetric; give both triangles, or (P + P.T) / 2")


class LinearRows:
    """The constraints ``lower <= A x <= upper``. Equal limits make an equality."""

    def __init__(
        self, A: Matrix, lower: Any = None, upper: Any = None, names: Sequence[str] | None = None
    ) -> None:
        self.A: Matrix = finite_csr(A, "A")
        size = self.A.shape[0]
        self.lower = limit_vector(lower, size, -np.inf, "the rows' lower bound")
        self.upper = limit_vector(upper, size, np.inf, "the rows' upper bound")
        self.names = names
        check_limits(self.lower, self.upper, "row", names)


@dataclass(frozen=True)
class NonlinearRows:
    """The constraints ``lower <= c(x) <= upper``.

    Attributes
    ----------
    values : callable
        ``values(x) -> (m,)``.
    lower, upper : array of shape (m,)
        Equal limits make an equality.
    jacobian : callable, optional
        ``jacobian(x) -> (m, n)``, dense or sparse. Without it, the Jacobian is differenced.
    hessian : callable, optional
        ``hessian(x, v)``: the sum of ``v[i]`` times the Hessian of row i.
    lagrangian : callable, optional
        ``lagrangian(x, v)``: that sum plus the objective's Hessian, where one call is cheaper.
    names : sequence of str, optional
        The rows' names, for messages.
    opaque : bool
        Whether some rows may be linear for all that the caller knows.
    """

    values: Callable[[Vector], Any]
    lower: Vector
    upper: Vector
    jacobian: Callable[[Vector], Matrix] | None = None
    hessian: Callable[[Vector, Vector], Matrix] | None = None
    lagrangian: Callable[[Vector, Vector], Matrix] | None = None
    names: Sequence[str] | None = None
    opaque: bool = True

    def __post_init__(self) -> None:
        lower = real_array(self.lower, "the rows' lower bound").reshape(-1)
        upper = real_vector(self.upper, lower.size, "the rows' upper bound")
        check_limits(lower, upper, "row", self.names)
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)


@dataclass(frozen=True)
class Scaling:
    """A modeller's factors: a method should see ``objective·f``, ``variables·x`` and ``rows·c``."""

    objective: float = 1.0
    variables: Vector | None = None
    rows: Vector | None = None

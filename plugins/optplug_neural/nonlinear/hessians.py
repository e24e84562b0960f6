"""Models of the Lagrangian's Hessian: exact, by finite differences, damped BFGS and L-BFGS."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from optplug import Matrix, Point, Vector
from optplug.numerics import largest
from optplug.numerics.hessians import differenced_hessian
from optplug.numerics.quasi_newton import LimitedMemoryBFGS, bfgs_update, powell_damping
from optplug_neural.nonlinear.standard_form import Iterate, PrimalPoint, StandardNLP, all_finite

#: Up to this many variables, a model of the Hessian is a dense matrix.
MAX_DENSE = 300
#: A differenced Hessian costs n gradients. If those are differences too, n is at most this.
MAX_DIFFERENCED = 100
#: Secant pairs that the limited-memory model keeps. Each costs two solves an iteration.
MEMORY = 8
#: That model damps only the pairs whose cosine is below this.
COSINE = 1e-8
#: A differenced Hessian serves until the variables or multipliers change by this share, or
#: this often: near a singular minimum, tiny moves change it a great deal.
STALE, MAX_USES = 1e-4, 3
#: A scaled value near zero counts as this large in that test, and for a difference's step.
LEAST_SIZE = 0.1
#: The range of BFGS's first curvature (Shanno and Phua), and of the limited-memory model's.
FIRST_CURVATURE, LIMITED_CURVATURE = (1e-4, 1e8), (1e-8, 1e12)
#: Rows weighted this heavily leave no trace of the objective in the Lagrangian's Hessian.
DOMINANT = 2.0**100


class HessianMatrix(NamedTuple):
    """``matrix + diagonal·I + U·middle⁻¹·Uᵀ``; None stands for zero."""

    matrix: Matrix | None = None
    diagonal: float = 0.0
    U: Vector | None = None
    middle: Vector | None = None


class Hessian:
    """What the solver asks of a model. This one is the user's own Hessian."""

    #: Whether the model is the true Hessian, to within differencing, and so shows negative
    #: curvature.
    is_exact = True

    def __init__(self, nlp: StandardNLP, zero_pattern: HessianMatrix | None = None) -> None:
        self.nlp = nlp
        #: Zero with the Hessian's pattern, so that the first ordering serves the whole run.
        self.zero_pattern = zero_pattern or HessianMatrix()

    def at(self, primal: PrimalPoint, y: Vector) -> HessianMatrix:
        """Return the Hessian of ``f + yᵀr``."""
        nlp = self.nlp
        H = nlp.problem.lagrangian_hessian(primal.point.x, nlp.unscale_multipliers(y))
        if H is None or isinstance(H, LinearOperator):
            H = self._from_products(primal, H)
        return HessianMatrix(_finite(nlp.scale_hessian(H)))

    def of_rows(self, primal: PrimalPoint, y: Vector) -> HessianMatrix:
        """Return the Hessian of ``yᵀr`` alone, or zero if that is not known."""
        if not self.is_exact or self.nlp.problem.nonlinear is None:
            return HessianMatrix()
        return HessianMatrix(self.at(primal, DOMINANT * y).matrix / DOMINANT)  # type: ignore[operator]

    def update(self, old: PrimalPoint, new: Iterate) -> None:
        """Take note of a step."""

    def exact_if_affordable(self) -> Hessian:
        """Return an exact model if one is affordable, else this one."""
        return self

    def reset(self) -> bool:
        """Start afresh; say whether there was anything to forget."""
        return False

    def _from_products(self, primal: PrimalPoint, operator: LinearOperator | None) -> Vector:
        problem, x = self.nlp.problem, primal.point.x
        if operator is not None:
            H = np.array([operator @ e for e in np.eye(x.size)], dtype=float)
        else:
            H = np.array([problem.hessian_product(x, e) for e in np.eye(x.size)])
        return (H + H.T) / 2


class DifferencedHessian(Hessian):
    """Forward differences of the Lagrangian's gradient."""

    known: tuple[Vector, Vector, HessianMatrix] | None = None
    uses = 0

    def at(self, primal: PrimalPoint, y: Vector) -> HessianMatrix:
        x = primal.v[: self.nlp.n]
        self.uses += 1
        known = self.known if self.uses <= MAX_USES else None
        if known is None or not (_close(x, known[0]) and _close(y, known[1])):
            self.uses, known = 1, (x, y, self._difference(primal, y))
        self.known = known
        return known[2]

    def _difference(self, primal: PrimalPoint, y: Vector) -> HessianMatrix:
        nlp, problem, n = self.nlp, self.nlp.problem, self.nlp.n
        x, outer = primal.v[:n], nlp.unscale_multipliers(y)
        share = problem.precision ** (1 / 3 if problem.differenced else 1 / 2)
        above, below = nlp.bounds.upper[:n] - x, x - nlp.bounds.lower[:n]
        h = share * np.maximum(np.abs(x), LEAST_SIZE)
        h = np.where(above >= below, np.minimum(h, above / 2), -np.minimum(h, below / 2))

        def gradient(point: Point) -> Vector:
            return (point.g - outer @ point.jacobian)[nlp.free] * (nlp.weight * nlp.units)

        H = differenced_hessian(lambda v: gradient(nlp.locate(v)), x, gradient(primal.point), h)
        return HessianMatrix((H + H.T) / 2)

    def reset(self) -> bool:
        self.known = None
        return False


class DampedBFGS(Hessian):
    """The BFGS formula with Powell's damping, which keeps the model positive definite."""

    is_exact = False

    def __init__(self, nlp: StandardNLP) -> None:
        super().__init__(nlp)
        self.steps = 0
        self._restart()

    def _restart(self) -> None:
        self.B = np.eye(self.nlp.n)

    def at(self, primal: PrimalPoint, y: Vector) -> HessianMatrix:
        return HessianMatrix(self.B)

    def update(self, old: PrimalPoint, new: Iterate) -> None:
        n = self.nlp.n
        s, w = (new.primal.v - old.v)[:n], (new.primal.g - old.g)[:n]
        if new.primal.J is not old.J:
            w += new.y @ new.primal.J - new.y @ old.J
        if 0 < s @ s < math.inf and w @ w < math.inf:
            self._update(s, w)
            self.steps += 1

    def _update(self, s: Vector, w: Vector) -> None:
        if not self.steps and s @ w > 0:
            self.B = self.B * float(np.clip((s @ w) / (s @ s), *FIRST_CURVATURE))
        Bs = self.B @ s
        if s @ Bs > 0:
            self.B = bfgs_update(self.B, s, powell_damping(s, w, Bs), Bs=Bs)

    def exact_if_affordable(self) -> Hessian:
        limit = MAX_DIFFERENCED if self.nlp.problem.differenced else MAX_DENSE
        return DifferencedHessian(self.nlp) if self.nlp.n <= limit else self

    def reset(self) -> bool:
        learnt, self.steps = self.steps > 0, 0
        self._restart()
        return learnt


class LimitedBFGS(DampedBFGS):
    """The same formula, from the last few steps."""

    def _restart(self) -> None:
        self.pairs = LimitedMemoryBFGS(self.nlp.n, MEMORY)
        self.curvature = HessianMatrix(diagonal=1.0)

    def at(self, primal: PrimalPoint, y: Vector) -> HessianMatrix:
        return self.curvature

    def _update(self, s: Vector, w: Vector) -> None:
        length = math.sqrt(s @ s)
        s, w = s / length, w / length
        if s @ w <= COSINE * math.sqrt(w @ w):
            w = powell_damping(s, w, self.pairs.matrix.times(s))
        if self.pairs.update(s, w, float(np.clip(math.sqrt(w @ w), *LIMITED_CURVATURE))):
            B = self.pairs.matrix
            # A copy, since a factor made from this matrix may outlive the next update.
            self.curvature = HessianMatrix(None, B.gamma, B.W.copy().T, B.M / -B.gamma)


def choose_hessian(nlp: StandardNLP, primal: PrimalPoint) -> Hessian:
    """Return the best model that the problem's derivatives allow."""
    problem = nlp.problem
    objective, rows = problem.objective, problem.nonlinear
    given = objective.hessian is not None and (rows is None or rows.hessian is not None)
    given = given or (rows is not None and rows.lagrangian is not None)
    if problem.n <= MAX_DENSE:
        if given or (rows is None and objective.hessian_product is not None):
            return Hessian(nlp)
    elif given:
        H = problem.lagrangian_hessian(primal.point.x, np.ones(problem.m))
        if not isinstance(H, LinearOperator):
            return Hessian(nlp, HessianMatrix(0.0 * _finite(nlp.scale_hessian(H))))
    return DampedBFGS(nlp) if nlp.n <= MAX_DENSE else LimitedBFGS(nlp)


def _close(new: Vector, old: Vector) -> bool:
    return largest((new - old) / np.maximum(np.abs(old), LEAST_SIZE)) <= STALE


def _finite(H: Matrix) -> Matrix:
    """Drop undefined entries, as of x^1.5 at 0; the line search guards the step."""
    if not all_finite(H):
        values = H if isinstance(H, np.ndarray) else H.data
        values[~np.isfinite(values)] = 0.0
    return H

"""Where the model's matrix comes from: the user's second derivatives, or quasi-Newton updates."""

from __future__ import annotations

import copy
import math
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator

from optplug import Point, Problem, Vector
from optplug_trstep.curvature import Curvature, dot, norm
from optplug_trstep.dense import Dense
from optplug_trstep.limited import Pairs
from optplug_trstep.options import Options
from optplug_trstep.sparse import Factoriser, Sparse, fills_in
from optplug_trstep.truncated import Operator

#: Up to this size, a full quasi-Newton matrix saves enough evaluations to pay for its Cholesky.
FULL = 64
#: The pairs that are kept above that size.
MEMORY = 12
#: Up to this size, a sparse Hessian is factorised faster as a dense one.
SMALL = 150
#: The paper's full matrix takes 8n² bytes: 3.2 GB at this size.
LARGEST_FULL = 20_000
#: A pair whose cosine is below this carries no reliable curvature.
COSINE = 1e-8
#: Powell's damping: one update lowers the curvature along s to no less than this share.
DAMPING = 0.2
SELF = True


class Model(Protocol):
    """A source of curvature."""

    def at(self, point: Point) -> Curvature:
        """Return the matrix at the run's current point."""

    def learn(self, point: Point, trial: Point) -> None:
        """Take note of a step from `point` to `trial`."""


def choose_model(problem: Problem, options: Options, start: Point, radius: float) -> Model:
    """Return the best model that the problem and the variant allow."""
    objective = problem.objective
    if options.published:
        return PublishedBFGS(start)
    if objective.hessian is not None or objective.hessian_product is not None:
        return SecondDerivatives(problem, options, start, radius)
    if objective.hessian_update is not None:
        return UsersUpdate(objective.hessian_update, start, radius)
    return QuasiNewton(options, start, radius)


class Forcing:
    """How exactly CG solves: ``min(0.1, √(‖g‖/‖g₀‖))``, for superlinear convergence."""

    def __init__(self, start: Point) -> None:
        self.first = norm(start.g)

    def operator(self, times: Any, point: Point) -> Operator:
        share = norm(point.g) / self.first if self.first else 1.0
        return Operator(times, point.x.size, min(0.1, max(math.sqrt(share), 1e-6)))


def _first_guess(point: Point, radius: float) -> Operator:
    """Return the multiple of I that puts the model's minimum on the boundary."""
    gamma = norm(point.g) / radius
    return Operator(lambda v: gamma * v, point.x.size, 0.1)


class SecondDerivatives:
    """The user's Hessian. Where that is not finite, a quasi-Newton model stands in."""

    def __init__(self, problem: Problem, options: Options, start: Point, radius: float) -> None:
        self.problem, self.options, self.radius = problem, options, radius
        self.forcing = Forcing(start)
        self.substitute: QuasiNewton | None = None
        self.factoriser: Factoriser | None = None
        self.too_full = False

    def at(self, point: Point) -> Curvature:
        B = self._exact(point)
        if B is not None:
            self.substitute = None
            return B
        self.substitute = self.substitute or QuasiNewton(self.options, point, self.radius)
        return self.substitute.at(point)

    def learn(self, point: Point, trial: Point) -> None:
        if self.substitute is not None:
            self.substitute.learn(point, trial)

    def _exact(self, point: Point) -> Curvature | None:
        problem, x = self.problem, point.x
        H = problem.hessian(x)
        if H is None:
            return self.forcing.operator(lambda v: problem.hessian_product(x, v), point)
        if type(H) is not np.ndarray:
            if isinstance(H, LinearOperator):
                return self.forcing.operator(lambda v: np.asarray(H @ v, float), point)
            if problem.n > SMALL:
                return self._sparse(H, point)
            H = H.toarray()
        return Dense(H) if math.isfinite(blas.dasum(H.ravel())) else None

    def _sparse(self, H: sparse.csr_array, point: Point) -> Curvature | None:
        if not np.isfinite(H.data).all():
            return None
        if self.factoriser is None and not self.too_full:
            self.too_full = fills_in(H)
            self.factoriser = None if self.too_full else Factoriser(H)
        if self.factoriser is None:
            return self.forcing.operator(H.dot, point)
        return Sparse(H.copy(), self.factoriser)  # the user may refill the same array


class QuasiNewton:
    """Damped BFGS: a full matrix for a small problem, else the last few pairs."""

    def __init__(self, options: Options, start: Point, radius: float) -> None:
        n = start.x.size
        self.B: Curvature = _first_guess(start, radius)
        self.full: Vector | None = None
        small = options.memory is None and n <= FULL
        self.pairs = None if small else Pairs(n, options.memory or MEMORY)

    def at(self, point: Point) -> Curvature:
        return self.B

    def learn(self, point: Point, trial: Point) -> None:
        length = norm(s := trial.x - point.x)
        s, y = s / length, (trial.g - point.g) / length
        sy = dot(s, y)
        if self.pairs is not None:
            if not sy > COSINE * norm(y):
                y = _damped(s, y, self.B.times(s))
            if 0 < dot(s, y) < math.inf:
                self.B = self.pairs.update(s, y)
            return
        if self.full is None:
            gamma = sy if sy > 0 else DAMPING * dot(s, self.B.times(s))
            self.full = gamma * np.eye(s.size, order="F")
        Bs = self.full.dot(s)
        sBs = dot(s, Bs)
        if not sy > COSINE * norm(y):
            y = _damped(s, y, Bs)
            sy = dot(s, y)
        if SELF and 0 < sy < sBs:
            c = max(sy / sBs, SELF)
            self.full *= c
            Bs *= c
        self.full = _bfgs(self.full, s, y, Bs)
        self.B = Dense(self.full)


def _damped(s: Vector, y: Vector, Bs: Vector) -> Vector:
    """Return the mix of y and Bs whose curvature along s is `DAMPING` times the model's."""
    sy, sBs = dot(s, y), dot(s, Bs)
    if not sy < DAMPING * sBs or not sBs > 0:
        return y
    theta = (1 - DAMPING) * sBs / (sBs - sy)
    return theta * y + (1 - theta) * Bs


def _bfgs(B: Vector, s: Vector, y: Vector, Bs: Vector) -> Vector:
    """Return ``B + yyᵀ/sᵀy − Bs(Bs)ᵀ/sᵀBs`` in B's own memory."""
    sy, sBs = dot(s, y), dot(s, Bs)
    if 0 < sy < math.inf and 0 < abs(sBs) < math.inf:
        u, v = y / math.sqrt(sy), Bs / math.sqrt(abs(sBs))
        B = blas.dger(-math.copysign(1.0, sBs), v, v, a=B, overwrite_a=True)
        B = blas.dger(1.0, u, u, a=B, overwrite_a=True)
    return B


class PublishedBFGS:
    """The paper's model: BFGS from the identity, solved by truncated CG."""

    def __init__(self, start: Point) -> None:
        if start.x.size > LARGEST_FULL:
            raise ValueError(
                f"the paper's variants of trstep keep an n-by-n matrix, and n is {start.x.size}; "
                f"above {LARGEST_FULL} variables, use variant='default'"
            )
        self.B: Vector = np.eye(start.x.size, order="F")
        self.forcing = Forcing(start)

    def at(self, point: Point) -> Curvature:
        return self.forcing.operator(self.B.dot, point)

    def learn(self, point: Point, trial: Point) -> None:
        s, y = trial.x - point.x, trial.g - point.g
        if dot(s, y) > COSINE * norm(s) * norm(y):
            self.B = _bfgs(self.B, s, y, self.B.dot(s))


class UsersUpdate:
    """One of SciPy's update strategies, such as ``SR1()``. The user's own object is not changed."""

    def __init__(self, strategy: Any, start: Point, radius: float) -> None:
        self.strategy = copy.deepcopy(strategy)
        self.strategy.initialize(start.x.size, "hess")
        self.B: Curvature = _first_guess(start, radius)

    def at(self, point: Point) -> Curvature:
        return self.B

    def learn(self, point: Point, trial: Point) -> None:
        y = trial.g - point.g
        if y.any():  # SciPy would warn that the function is linear
            self.strategy.update(trial.x - point.x, y)
            B = np.array(self.strategy.get_matrix(), float)
            if np.isfinite(B).all():
                self.B = Dense(B)

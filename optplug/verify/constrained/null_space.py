"""The null space of the active constraints, and the reduced Hessian in it."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from optplug.arrays import Index, Vector
from optplug.numerics.hessians import KRYLOV, is_affordable, lanczos
from optplug.numerics.kkt import KKTSystem
from optplug.numerics.projection import least_norm_system, pseudo_inverse
from optplug.resources.blas import dense_algebra
from optplug.resources.memory import require_memory
from optplug.verify.constrained.feasibility import Feasibility
from optplug.verify.constrained.lagrangian_hessian import SMALL, LagrangianHessian

#: Singular values and curvatures below this share of the largest count as none.
FLAT, NOISY_FLAT = 1e-11, 1e-8
#: Inertia corrections for a Hessian that is scaled to about 1. The last one makes any definite.
SHIFTS = (1e-8, 1e-5, 1e-2, 1.5, 1e3)
#: Steps of inverse iteration if the first correction will do, and if it will not.
FEW, MANY = 3, 10
#: A Krylov vector that orthogonalisation shrinks to this share is mostly error.
SPENT = 1e-6


class ReducedModel(NamedTuple):
    """Newton's step, and directions (rows of `modes`) with their curvatures, the least first."""

    step: Vector
    modes: Vector
    values: Vector
    #: Whether the modes span the whole null space.
    complete: bool = False


class NullSpace:
    """The moves of the variables `free`, in the units `scale`, that keep the rows `active`."""

    dense = False

    def __init__(self, primal: Feasibility, active: Index, free: Index, scale: Vector) -> None:
        self.primal, self.active, self.free, self.scale = primal, active, free, scale * free
        self.J, self.norms = primal.J.normalised(active, self.scale)

    @staticmethod
    def of(
        primal: Feasibility, active: Index, free: Index, scale: Vector, hessian: LagrangianHessian
    ) -> NullSpace:
        """Return a dense space where the whole Hessian is known and small, else a sparse one."""
        dense = hessian.by_values or (hessian.H is not None and scale.size <= SMALL)
        return (DenseNullSpace if dense else SparseNullSpace)(primal, active, free, scale)

    def normal_step(self, change: Vector) -> Vector:
        """Return a short move that changes the active rows by `change`."""
        raise NotImplementedError

    def model(self, hessian: LagrangianHessian, residual: Vector, start: Vector) -> ReducedModel:
        """Return the model of the Lagrangian, whose gradient is `residual`, within the space."""
        raise NotImplementedError

    def tangent(self, move: Vector) -> Vector:
        """Return a move within the space that is near `move`."""
        move = move * self.free
        return move - self.normal_step(self.primal.J.times(move)[self.active])

    @staticmethod
    def _ritz(basis: Vector, reduced: Vector, residual: Vector) -> ReducedModel:
        """Return the model in the span of `basis`, in which the Hessian is `reduced`."""
        reduced = np.nan_to_num(reduced)
        values, vectors = dense_algebra(len(reduced), np.linalg.eigh, 0.5 * (reduced + reduced.T))
        modes = vectors.T @ basis
        return ReducedModel(
            -(modes @ residual / np.maximum(np.abs(values), FLAT)) @ modes, modes, values
        )


class DenseNullSpace(NullSpace):
    """All directions, from a singular value decomposition."""

    dense = True

    def __init__(self, primal: Feasibility, active: Index, free: Index, scale: Vector) -> None:
        super().__init__(primal, active, free, scale)
        remedy = "give the gradient and the constraints' Jacobian"
        require_memory(4 * sum(self.J.shape) ** 2, "checking a point by values alone", remedy)
        J = (self.J if primal.J.dense else self.J.toarray())[:, free]
        U, s, Vt = dense_algebra(max(J.shape), np.linalg.svd, J)
        cutoff = NOISY_FLAT if primal.problem.differenced else FLAT
        basis = np.zeros((len(Vt), free.size))
        basis[:, free] = Vt * scale[free]
        self.tangents = basis[np.count_nonzero(s > cutoff) :]
        self.inverse = pseudo_inverse(U / self.norms[:, None], s, basis, cutoff)

    def normal_step(self, change: Vector) -> Vector:
        return self.inverse @ change

    def model(self, hessian: LagrangianHessian, residual: Vector, start: Vector) -> ReducedModel:
        Z = self.tangents
        if hessian.H is not None or not len(Z):
            images = Z if hessian.H is None else Z @ hessian.H.toarray()
            return self._ritz(Z, Z @ images.T, residual)._replace(complete=True)
        matrix, product = hessian.reduced(Z)
        if not is_affordable(self.primal.problem, len(Z)):
            values, modes, step = lanczos(product, Z @ residual)
            return ReducedModel(step @ Z, modes @ Z, values)
        return self._ritz(Z, matrix(), residual)._replace(complete=True)


class SparseNullSpace(NullSpace):
    """The few directions of least curvature: by inverse iteration, or else Lanczos's method."""

    @cached_property
    def system(self) -> KKTSystem:
        return least_norm_system(self.J, FLAT)

    def normal_step(self, change: Vector) -> Vector:
        if not change.size:
            return np.zeros(self.scale.size)
        rhs = np.concatenate([np.zeros(self.scale.size), change / self.norms])
        return self.scale * self.system.solve(rhs, np.inf)[: self.scale.size]

    def model(self, hessian: LagrangianHessian, residual: Vector, start: Vector) -> ReducedModel:
        inverse = hessian.H is not None
        count = self._factor(hessian) if inverse else KRYLOV
        basis = images = np.empty((0, start.size))
        v = start
        for _ in range(count):
            v = self._solve(v)
            before = np.linalg.norm(v)
            for _ in range(2):
                v = v - (basis @ v) @ basis
            if not np.linalg.norm(v) > SPENT * before:
                break
            v /= np.linalg.norm(v)
            image = hessian.product(self.scale * v)
            basis, images = np.vstack([basis, v]), np.vstack([images, image])
            v = v if inverse else self.scale * image
        model = self._ritz(basis * self.scale, basis * self.scale @ images.T, residual)
        if inverse:
            return model._replace(step=-self.scale * self._solve(self.scale * residual))
        return model

    def _factor(self, hessian: LagrangianHessian) -> int:
        """Factor with the least inertia correction that makes the reduced Hessian definite."""
        assert hessian.H is not None
        self.system = KKTSystem(hessian.H.congruent(self.scale), self.J)
        for shift in SHIFTS:
            if self.system.factor(np.where(self.free, shift, 1.0), FLAT).positive == self.free.size:
                break
        return FEW if shift == SHIFTS[0] else MANY

    def _solve(self, v: Vector) -> Vector:
        rhs = np.concatenate([v * self.free, np.zeros(self.norms.size)])
        return self.system.solve(rhs, np.inf)[: v.size]

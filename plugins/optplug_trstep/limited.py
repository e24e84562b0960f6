"""The limited-memory BFGS matrix, in the compact form of Byrd, Nocedal and Schnabel."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from optplug import Vector
from optplug_trstep.curvature import Solve, generic_vector
from optplug_trstep.exact import Factorable


class Compact(Factorable):
    """``B = γI − γWᵀM⁻¹W``, where W has few rows and ``G = WWᵀ``."""

    def __init__(self, gamma: float, W: Vector, M: Vector, G: Vector) -> None:
        self.gamma, self.W, self.M, self.G = gamma, W, M, G

    @cached_property
    def _middle(self) -> tuple[Vector, Any]:
        return lapack.dgetrf(self.M)[:2]

    def times(self, v: Vector) -> Vector:
        return self.gamma * (v - lapack.dgetrs(*self._middle, self.W.dot(v))[0].dot(self.W))

    def restricted(self, free: Any) -> Compact:
        W = self.W.compress(free, 1)
        return Compact(self.gamma, W, self.M, W @ W.T)

    def factor(self, shift: float) -> Solve | None:
        """Use Woodbury's formula, ``(B + λI)⁻¹ = (I + Wᵀ(τM/γ − G)⁻¹W) / τ`` with τ = γ + λ."""
        W, tau, A = self.W, self.gamma + shift, self.M - self.G
        if shift:
            A += (shift / self.gamma) * self.M
        LU, pivots, singular = lapack.dgetrf(A.T, 1)
        if singular:
            return None
        return lambda v: (v + lapack.dgetrs(LU, pivots, W.dot(v))[0].dot(W)) / tau

    def lowest(self) -> Vector:
        return generic_vector(self.W.shape[1])  # B is positive definite but for rounding

    def diagonal(self) -> Vector:
        return np.full(self.W.shape[1], self.gamma)

    def bound(self) -> float:
        """Each update adds at most ``yᵀy/sᵀy`` to the largest eigenvalue."""
        return self.gamma * float(1 - np.sum(self.G.diagonal()[1::2] / self.M.diagonal()[1::2]))

    def is_indefinite(self) -> bool:
        return False


class Pairs:
    """The last few pairs (s, y), as alternate rows of a ring, with their inner products."""

    def __init__(self, n: int, memory: int) -> None:
        self.W = np.empty((2 * memory, n))
        self.G, self.K = np.zeros((2, 2 * memory, 2 * memory))
        self.sy = np.zeros(2 * memory)
        self.count = 0

    def update(self, s: Vector, y: Vector) -> Compact:
        """Replace the oldest pair by one with ``sᵀy > 0``, and return the new matrix."""
        i = 2 * self.count % len(self.W)
        self.count += 1
        k = min(2 * self.count, len(self.W))
        W, G, K = self.W[:k], self.G[:k, :k], self.K[:k, :k]
        W[i], W[i + 1] = s, y
        # K holds SᵀS, and sᵢᵀyⱼ where pair i is the newer.
        K[i] = K[:, i] = G[i] = G[:, i] = W.dot(W[i])
        G[i + 1] = G[:, i + 1] = W.dot(W[i + 1])
        K[i + 1] = K[:, i + 1] = 0.0
        self.sy[i + 1] = G[i, i + 1]
        gamma = float(G[i + 1, i + 1] / G[i, i + 1])
        M = K.copy()
        M.ravel()[:: k + 1] -= gamma * self.sy[:k]
        return Compact(gamma, W, M, G)

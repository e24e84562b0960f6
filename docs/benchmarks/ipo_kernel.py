"""The compiled acceleration of ipo beside the NumPy formula, for 50 balls in 30 variables."""

import numpy as np

from optplug.bench import Answer, Suite
from optplug_ipo.slopes import acceleration

CALLS = 50


def algebraic(x, f):
    """The faster way to write it in NumPy: Δf·sign(Δx)/√(Δf² + Δx²)."""
    drop, run = np.minimum(f[None] - f[:, None], 0)[:, :, None], x[:, None] - x[None]
    return (drop * np.sign(run) / np.sqrt(drop**2 + run**2 + 1e-300)).sum(axis=1)


def published(x, f):
    """The paper's way: sin(atan(Δf/Δx))."""
    drop, run = np.minimum(f[None] - f[:, None], 0)[:, :, None], x[:, None] - x[None]
    return np.sin(np.arctan(drop / np.where(run == 0, np.inf, run))).sum(axis=1)


def timed(formula):
    def solve(task, trial):
        for _ in range(CALLS):
            a = formula(*task)
        return Answer(a, True, measures={"microseconds": 1e6 * trial.elapsed / CALLS})

    return solve


def load(case, data):
    rng = np.random.default_rng(0)
    return rng.uniform(-5, 5, (50, 30)), rng.uniform(0, 10, 50)


SUITE = Suite(
    cases=lambda data: ["50x30"],
    load=load,
    solve=timed(acceleration),
    check=lambda task, answer: {"solved": np.allclose(answer.x, published(*task), atol=1e-12)},
    peers={f.__name__: timed(f) for f in (algebraic, published, acceleration)},
    solvers=("algebraic", "published", "acceleration"),
    ratios=("microseconds",),
    details=("microseconds",),
    repeats=10,
)

import pyomo.environ as pyo
import pytest

import optplug.pyomo  # noqa: F401


@pytest.fixture
def solver():
    return pyo.SolverFactory("optplug.neural")


@pytest.fixture
def plant():
    """A textbook LP: the optimum is 36 at (2, 6), with duals (0, 1.5, 1)."""
    m = pyo.ConcreteModel("plant")
    m.x, m.y = pyo.Var(domain=pyo.NonNegativeReals), pyo.Var(domain=pyo.NonNegativeReals)
    m.profit = pyo.Objective(expr=3 * m.x + 5 * m.y, sense=pyo.maximize)
    m.hours = pyo.Constraint(
        range(3), rule=lambda m, i: [m.x <= 4, 2 * m.y <= 12, 3 * m.x + 2 * m.y <= 18][i]
    )
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.fixture
def hs71():
    """Problem 71 of Hock and Schittkowski, whose optimum is 17.0140173."""
    m = pyo.ConcreteModel("hs71")
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    return m

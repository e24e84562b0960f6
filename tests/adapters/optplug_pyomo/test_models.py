"""Each kind of model solves, or is refused by the name of the component at fault."""

import gc
import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo import dae, gdp, mpec
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

import optplug.pyomo


def solved(solver, model, **arguments):
    pyo.assert_optimal_termination(solver.solve(model, **arguments))
    return model


def test_no_objective_and_a_constant_one(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.root = pyo.Constraint(expr=m.x**3 == 8)
    assert solved(solver, m).x.value == pytest.approx(2)
    m.constant, m.x = pyo.Objective(expr=5), 1
    assert solver.solve(m).problem.upper_bound == 5
    assert m.x.value == pytest.approx(2)


def test_empty_and_wholly_fixed_models(solver, plant):
    solved(solver, pyo.ConcreteModel())
    plant.x.fix(1)
    plant.y.fix(2)
    assert solver.solve(plant).problem.lower_bound == 13
    assert list(plant.dual.values()) == [0, 0, 0]


def test_parameters_and_fixed_variables_are_read_at_each_solve(solver):
    m = pyo.ConcreteModel()
    m.p, m.x, m.y = pyo.Param(initialize=2, mutable=True), pyo.Var(), pyo.Var()
    m.y.fix(1)
    m.goal = pyo.Objective(expr=pyo.cosh(m.x - m.p * m.y))
    assert solved(solver, m).x.value == pytest.approx(2)
    m.p, m.y = 3, 0.5
    assert solved(solver, m).x.value == pytest.approx(1.5)


def test_blocks_ranges_domains_and_what_is_switched_off(solver):
    m = pyo.ConcreteModel()
    m.b = pyo.Block()
    m.b.inner, m.off = pyo.Block(), pyo.Block()
    m.b.inner.x = x = pyo.Var(domain=pyo.UnitInterval)
    m.y, m.unused = pyo.Var(), pyo.Var(domain=pyo.Binary)
    m.b.inner.range = pyo.Constraint(expr=(1, x + m.y, 3))
    m.free = pyo.Constraint(expr=(None, pyo.log(-m.y), math.inf))
    m.off.row, m.idle = pyo.Constraint(expr=x <= 0), pyo.Constraint(expr=m.y <= 0)
    m.off.deactivate()
    m.idle.deactivate()
    m.b.goal = pyo.Objective(expr=2 * x + m.y, sense=pyo.maximize)
    solved(solver, m)
    assert (x.value, m.y.value, m.unused.value) == pytest.approx((1, 2, None))
    m.y.setlb(0)
    m.b.goal.sense = pyo.minimize
    solved(solver, m.b)  # a block alone, with a variable from outside it
    assert m.y.value == pytest.approx(1)


def test_units_and_numpy_numbers(solver):
    pytest.importorskip("pint")
    m, metre = pyo.ConcreteModel(), pyo.units.m
    m.side = pyo.Var(units=metre, bounds=(0, None), initialize=1)
    area = pyo.units.convert(m.side**2, pyo.units.cm**2)
    m.area = pyo.Constraint(expr=np.float32(2) * area == np.int64(80_000) * pyo.units.cm**2)
    assert solved(solver, m).side.value == pytest.approx(2)


def test_a_discretised_control_problem(solver):
    """min ∫ x² + u² with x′ = u and x(0) = 1 has the value tanh 1."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.u, m.cost = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)
    m.dx, m.dcost = dae.DerivativeVar(m.x), dae.DerivativeVar(m.cost)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t])
    m.spending = pyo.Constraint(m.t, rule=lambda m, t: m.dcost[t] == m.x[t] ** 2 + m.u[t] ** 2)
    m.x[0].fix(1)
    m.cost[0].fix(0)
    m.goal = pyo.Objective(expr=m.cost[1])
    with pytest.raises(ValueError, match=r"DerivativeVar dx.*Discretise"):
        solver.solve(m)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=5, ncp=3)
    assert solved(solver, m).goal() == pytest.approx(math.tanh(1))


def test_an_abstract_model_needs_an_instance(solver):
    abstract = pyo.AbstractModel()
    abstract.p, abstract.x = pyo.Param(), pyo.Var()
    abstract.goal = pyo.Objective(rule=lambda m: (m.x - m.p) ** 2)
    with pytest.raises(ValueError, match="create_instance"):
        solver.solve(abstract)
    instance = abstract.create_instance({None: {"p": {None: 4}}})
    assert solved(solver, instance).x.value == pytest.approx(4)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_a_kernel_model_with_suffixes(factory):
    m = pmo.block()
    m.x, m.p = pmo.variable(lb=0.1), pmo.parameter(2)
    m.e = pmo.expression(pmo.log(m.x))
    m.inner = pmo.block()
    m.inner.rows = pmo.constraint_list([pmo.constraint(m.e >= m.p)])
    m.goal = pmo.objective(m.x)
    m.dual, m.scaling_factor = pmo.suffix(direction=pmo.suffix.IMPORT), pmo.suffix()
    m.scaling_factor[m.x] = 0.1
    solved(factory("optplug.neural"), m)
    assert (m.x.value, m.dual[m.inner.rows[0]]) == pytest.approx((math.e**2, math.e**2))


def test_a_start_where_a_derivative_is_undefined_is_moved(solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.root = pyo.Constraint(range(3), rule=lambda m, i: m.x[i] ** 0.5 >= 1)
    m.goal = pyo.Objective(expr=sum(m.x.values()))
    assert [x.value for x in solved(solver, m).x.values()] == pytest.approx([1, 1, 1])


def test_a_constraint_that_is_undefined_everywhere_is_named(solver, hs71):
    hs71.hopeless = pyo.Constraint(expr=pyo.log(-1 - hs71.x[0] ** 2) >= 0)
    with pytest.raises(ValueError, match="hopeless"):
        solver.solve(hs71)
    assert [x.value for x in hs71.x.values()] == [1, 5, 5, 1]


def test_a_pole_near_the_solution(solver):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=5), pyo.Var(initialize=5)
    m.goal = pyo.Objective(expr=(m.x - 1.01) ** 2 + m.y**2)
    m.ratio = pyo.Constraint(expr=(m.x - 1) / m.y == 1)
    solved(solver, m)
    assert (m.x.value, m.y.value) == pytest.approx((1.005, 0.005), abs=1e-7)


@pytest.mark.parametrize(
    ("spoil", "culprit"),
    [
        (lambda m: m.x.fix(5), "constraint hours[0]"),
        (lambda m: m.y.setub(-1), "variable y"),
        (lambda m: m.hours[1].set_value((m.floor, m.y, 1)), "constraint hours[1]"),
    ],
)
def test_a_plain_contradiction_is_infeasible_and_named(plant, spoil, culprit):
    plant.floor = pyo.Param(initialize=2, mutable=True)
    spoil(plant)
    results = SolverFactory("optplug.neural").solve(
        plant, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert results.termination_condition is TerminationCondition.provenInfeasible
    assert culprit in results.solver_log


def test_bounds_that_cross_by_rounding_are_equal(solver, plant):
    plant.x.bounds = (0.1 + 0.2, 0.3)
    assert solved(solver, plant).x.value == 0.3


def add(**components):
    def spoil(m):
        for name, make in components.items():
            m.add_component(name, make(m))

    return spoil


def row(expression):
    return lambda m: pyo.Constraint(expr=expression(m) <= 1)


def bad_factor(m):
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.sphere] = 0


def cycle(m):
    m.e = pyo.Expression(expr=m.x[0])
    m.bad = pyo.Constraint(expr=m.e <= 1)
    m.e.set_value(pyo.sin(m.e))


REFUSALS = {
    r"2 active objectives \(cost, other\)": add(other=lambda m: pyo.Objective(expr=m.x[0])),
    r"x\[2\].*Relax.*ipo.*MindtPy": lambda m: setattr(m.x[2], "domain", pyo.Integers),
    r"domain of variable x\[2\]": lambda m: setattr(m.x[2], "domain", pyo.RangeSet(1, 5, 2)),
    "SOS set pick": add(pick=lambda m: pyo.SOSConstraint(var=m.x, sos=1)),
    "Complementarity pair.*mpec": add(
        pair=lambda m: mpec.Complementarity(expr=mpec.complements(m.x[0] >= 1, m.x[1] >= 1))
    ),
    "Disjunct.* choice.*gdp.bigm": add(
        choice=lambda m: gdp.Disjunction(expr=[[m.x[0] <= 2], [m.x[0] >= 3]])
    ),
    "bad uses the external function table": add(
        table=lambda m: pyo.ExternalFunction(math.erf), bad=row(lambda m: m.table(m.x[0]))
    ),
    "bad uses p, whose value": add(
        p=lambda m: pyo.Param(mutable=True), bad=row(lambda m: m.p * m.x[0])
    ),
    "constraint bad has a coefficient that is NaN": add(
        p=lambda m: pyo.Param(mutable=True, initialize=0), bad=row(lambda m: m.x[0] / m.p)
    ),
    "expression e, which is empty": add(e=lambda m: pyo.Expression(), bad=row(lambda m: m.e)),
    r"x\[1\] is fixed but has no value": lambda m: m.x[1].fix(None),
    r"x\[1\] starts at nan": lambda m: m.x[1].set_value(math.nan, skip_validation=True),
    "scaling_factor of sphere": bad_factor,
    "inside its own definition": cycle,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusal(solver, hs71, message):
    REFUSALS[message](hs71)
    with pytest.raises(ValueError, match=message):
        solver.solve(hs71)
    assert hs71.x[3].value == 1


def test_problem_keeps_its_names_when_the_model_is_dropped():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.goal = pyo.Objective(expr=m.x**2)
    problem = optplug.pyomo.to_problem(m)
    del m
    gc.collect()
    assert problem.variable_name(0) == "x"

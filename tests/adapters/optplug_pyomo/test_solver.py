"""The new interface, where Pyomo's own tests do not reach."""

import io

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

LENIENT = {"raise_exception_on_nonoptimal_result": False}


def test_a_calls_options_join_the_solvers_own_for_that_call(hs71):
    solver = SolverFactory("optplug.neural", solver_options={"max_iter": 1})
    with pytest.raises(NoOptimalSolutionError, match="iteration limit"):
        solver.solve(hs71, solver_options={"tol": 1e-6})
    assert [x.value for x in hs71.x.values()] == [1, 5, 5, 1]
    assert solver.config.solver_options.value() == {"max_iter": 1}
    assert solver.solve(hs71, solver_options={"max_iter": 100}).extra_info.iteration_count > 1


def test_a_stopped_run_loads_its_point_and_says_whether_it_is_feasible(hs71):
    solver = SolverFactory("optplug.neural", solver_options={"max_iter": 0}, **LENIENT)
    results = solver.solve(hs71)
    assert results.termination_condition is TerminationCondition.iterationLimit
    assert (results.solution_status, results.incumbent_objective) == (
        SolutionStatus.infeasible,
        None,
    )
    hs71.sphere.deactivate()
    hs71.x.set_values(dict.fromkeys(range(4), 3))
    results = solver.solve(hs71)
    assert results.solution_status is SolutionStatus.feasible
    assert results.incumbent_objective == pytest.approx(hs71.cost())


def test_nonlinear_infeasibility_is_only_local(hs71):
    hs71.small = pyo.Constraint(expr=sum(hs71.x.values()) <= 5)
    results = SolverFactory("optplug.neural").solve(hs71, load_solutions=False, **LENIENT)
    assert results.termination_condition is TerminationCondition.locallyInfeasible


def test_tee_takes_a_stream(hs71, capsys):
    stream = io.StringIO()
    results = SolverFactory("optplug.neural").solve(hs71, tee=stream)
    assert "iteration" in stream.getvalue() == results.solver_log
    assert capsys.readouterr().out == ""


def test_ipo_takes_integer_variables(plant):
    plant.del_component("dual")
    plant.hours[2].set_value(3 * plant.x + 2 * plant.y <= 17)
    for variable in (plant.x, plant.y):
        variable.domain, variable.bounds = pyo.Integers, (0, 10)
    results = SolverFactory("optplug.ipo").solve(plant, solver_options={"seed": 0})
    assert (plant.x.value, plant.y.value, results.incumbent_objective) == (1, 6, 33)

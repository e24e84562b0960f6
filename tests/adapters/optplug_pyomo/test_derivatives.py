"""Values against Pyomo's own, and derivatives against differences, by both ways into optplug."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import optplug
from optplug.pyomo import to_problem

# Each keeps its function's argument inside the domain, and its value modest.
UNARY = {
    "neg": lambda a: -a,
    "square": lambda a: pyo.sin(a) ** 2,
    "cube": lambda a: pyo.cos(a) ** 3,
    "power": lambda a: (1 + a * a) ** -0.7,
    "base": lambda a: 2.5 ** pyo.tanh(a),
    "one": lambda a: a**1 + a**0,
    "scaled": lambda a: 3 * a / 7 - 1,
    "inverse": lambda a: 2 / (2 + a**2),
    "sqrt": lambda a: pyo.sqrt(1 + a**2),
    "exp": lambda a: pyo.exp(pyo.atan(a)),
    "log": lambda a: pyo.log(2 + a**2),
    "log10": lambda a: pyo.log10(2 + a**2),
    "tan": lambda a: pyo.tan(pyo.sin(a)),
    "sinh": lambda a: pyo.sinh(pyo.sin(a)),
    "cosh": lambda a: pyo.cosh(pyo.sin(a)),
    "asin": lambda a: pyo.asin(pyo.sin(a) / 2),
    "acos": lambda a: pyo.acos(pyo.sin(a) / 2),
    "atanh": lambda a: pyo.atanh(pyo.sin(a) / 2),
    "asinh": pyo.asinh,
    "acosh": lambda a: pyo.acosh(2 + a**2),
    "abs": lambda a: abs(pyo.sin(a) - 2) * abs(pyo.cos(a) + 2),
    "steps": lambda a: a * pyo.floor(2.5 + pyo.sin(a) / 3) + pyo.ceil(0.5 + pyo.sin(a) / 3),
}
BINARY = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - 2 * b,
    "*": lambda a, b: (-2 * a) * (0.5 * b),
    "/": lambda a, b: a / (2 + pyo.sin(b)),
    "**": lambda a, b: (2 + pyo.sin(a)) ** pyo.cos(b),
    "then": lambda a, b: pyo.Expr_if(pyo.sin(a) <= 2, a * b, b),
    "else": lambda a, b: pyo.Expr_if(pyo.inequality(2, pyo.sin(a), 3), a, b * b),
}
LEAVES = st.sampled_from(["x0", "x1", "x2", "x3", "fixed", "p", "shared", "line"])
TREES = st.recursive(
    LEAVES,
    lambda trees: (
        st.tuples(st.sampled_from(list(UNARY)), trees)
        | st.tuples(st.sampled_from(list(BINARY)), trees, trees)
    ),
    max_leaves=6,
)
EVERY_OPERATION = [(name, "shared") for name in UNARY] + [(name, "x0", "line") for name in BINARY]


def grow(m, tree):
    if isinstance(tree, str):
        return m.x[int(tree[1])] if tree[0] == "x" else m.component(f"the_{tree}")
    name, *arguments = tree
    return (UNARY | BINARY)[name](*(grow(m, argument) for argument in arguments))


def model_of(trees, sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), initialize=dict(enumerate([0.3, -0.8, 1.1, 0.6])))
    m.the_fixed = pyo.Var()
    m.the_fixed.fix(0.7)
    m.the_p = pyo.Param(initialize=-1.3, mutable=True)
    m.the_line = pyo.Expression(expr=m.x[1] - 2 * m.x[2] + m.the_p)
    m.the_shared = pyo.Expression(expr=m.x[0] * m.the_line + m.x[3])
    m.goal = pyo.Objective(expr=grow(m, trees[0]) + sum(m.x.values()), sense=sense)
    m.free = pyo.Var(range(len(trees) - 1), initialize=0.2)
    m.row = pyo.Constraint(
        m.free.index_set(), rule=lambda m, i: grow(m, trees[i + 1]) + m.free[i] <= 0
    )
    return m


def differences(function, x, h=1e-5):
    return np.array([(function(x + s) - function(x - s)) / (2 * h) for s in h * np.eye(x.size)]).T


def assert_exact(m, problem):
    x, y = problem.x0, np.cos(np.arange(problem.m))
    point, at = problem.evaluate(x), problem.point
    assert point.f == pytest.approx(m.goal.sense * pyo.value(m.goal))
    slacks = [m.find_component(problem.row_name(i)).uslack() for i in range(problem.m)]
    assert problem.row_upper - point.rows == pytest.approx(slacks)
    close = {"rel": 1e-5, "abs": 1e-5}
    assert point.g == pytest.approx(differences(lambda z: at(z).f, x), **close)
    assert point.jacobian.toarray() == pytest.approx(differences(lambda z: at(z).rows, x), **close)
    assert problem.hessian(x).toarray() == pytest.approx(differences(lambda z: at(z).g, x), **close)
    hessian = problem.lagrangian_hessian(x, y)
    expected = differences(lambda z: at(z).g - y @ at(z).jacobian, x)
    assert hessian.toarray() == pytest.approx(expected, **close)
    elsewhere = problem.lagrangian_hessian(0 * x, 0 * y), at(0 * x).jacobian
    for here, there in zip((hessian, point.jacobian), elsewhere, strict=True):
        assert here.has_canonical_format
        assert np.array_equal(here.indices, there.indices)


RANDOM_MODELS = given(st.lists(TREES, min_size=2, max_size=4), st.sampled_from([1, -1]))


@settings(max_examples=60)
@RANDOM_MODELS
@example(["x0", *EVERY_OPERATION], 1)
def test_in_process(trees, sense):
    m = model_of(trees, sense)
    assert_exact(m, to_problem(m))


@RANDOM_MODELS
@example(trees=["x0", *EVERY_OPERATION], sense=1)
def test_through_an_nl_file(tmp_path_factory, trees, sense):
    m, path = model_of(trees, sense), tmp_path_factory.getbasetemp() / "random.nl"
    m.write(str(path), io_options={"symbolic_solver_labels": True})
    assert_exact(m, optplug.read(path))


def test_min_and_max_follow_the_chosen_argument():
    m = model_of(["x0", "x1"], 1)
    x = m.x
    m.goal = MaxExpression((x[0], x[1] * x[2], x[2] ** 3)) * MinExpression((x[3], x[0] * x[1]))
    assert_exact(m, to_problem(m))


def test_linear_and_quadratic_models_become_matrices():
    m = model_of(["x0", "x1"], 1)
    m.goal = (m.x[0] - 2 * m.x[1] + 1) ** 2 + m.the_fixed * m.x[0] * m.x[1]
    m.row[0] = (
        m.the_fixed**2 * (m.x[0] + m.x[1] + 1) + pyo.Expr_if(m.the_p <= 0, m.x[0], m.x[1] ** 3) <= 1
    )
    problem = to_problem(m)
    assert list(problem.names) == ["x[0]", "x[1]"]
    assert problem.nonlinear is None
    assert problem.linear.A.toarray() == pytest.approx(np.array([[1.49, 0.49]]))
    assert problem.linear.upper == pytest.approx([0.51])
    assert problem.objective.P.toarray() == pytest.approx(np.array([[2, -3.3], [-3.3, 8]]))
    assert (*problem.objective.q, problem.objective.r) == pytest.approx((2, -4, 1))


def test_a_quadratic_keeps_the_precision_of_its_written_form():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1e9 + 0.5)
    m.goal = pyo.Objective(expr=(m.x - 1e9) ** 2)
    problem = to_problem(m)
    assert problem.evaluate(problem.x0).f == 0.25


def test_a_branch_that_is_not_taken_may_be_undefined():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=-2)
    branches = pyo.Expr_if(m.x >= 0, m.x * pyo.sqrt(m.x), m.x**3)
    m.goal, m.row = pyo.Objective(expr=branches), pyo.Constraint(expr=branches <= 0)
    problem = to_problem(m)
    point = problem.evaluate(problem.x0)
    assert (point.f, *point.g, *point.jacobian.data) == (-8, 12, 12)
    assert problem.lagrangian_hessian(point.x, np.array([-1.0])).data.tolist() == [-24]


def test_an_undefined_slope_is_not_taken_for_zero():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0)
    m.goal = pyo.Objective(expr=-pyo.sqrt(m.x) * pyo.sqrt(m.x))
    problem = to_problem(m)
    assert np.isnan(problem.evaluate(problem.x0).g[0])


def test_a_long_sum_and_a_deep_product():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(100_000), initialize=1.0)
    product = m.x[0]
    for _ in range(4999):
        product = m.x[0] * product
    m.goal = pyo.Objective(expr=product + sum(m.x.values()))
    problem = to_problem(m)
    point = problem.evaluate(problem.x0)
    assert (point.f, point.g[0], point.g[-1]) == (100_001, 5001, 1)
    assert problem.hessian(problem.x0).data.tolist() == [5000 * 4999]


def test_a_hessian_that_cannot_be_stored_is_not_tried():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20_000), initialize=1.0)
    m.goal = pyo.Objective(expr=sum(m.x.values()) ** 2)
    problem = to_problem(m)
    assert problem.evaluate(problem.x0).g[0] == 40_000
    assert problem.hessian(problem.x0) is None
    m.goal = pyo.sqrt(m.goal.expr)
    with pytest.raises(MemoryError, match="a variable and a constraint of its own"):
        to_problem(m).hessian(problem.x0)


def test_named_expressions_are_evaluated_once():
    """Written out, this expression would have 2¹⁰⁰ terms."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=0.3)
    m.e = pyo.Expression(range(101))
    m.e[0], value, slope = m.x, 0.3, 1.0
    for k in range(100):
        m.e[k + 1] = pyo.sin(m.e[k]) + 0.1 * pyo.cos(m.e[k])
        slope *= np.cos(value) - 0.1 * np.sin(value)
        value = np.sin(value) + 0.1 * np.cos(value)
    m.goal = pyo.Objective(expr=m.e[100])
    problem = to_problem(m)
    point = problem.evaluate(problem.x0)
    assert (point.f, point.g[0]) == pytest.approx((value, slope), rel=1e-9, abs=0)

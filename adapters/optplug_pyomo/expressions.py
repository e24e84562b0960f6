"""Pyomo's expression trees, written out as a `Program`.

This loop is the only Python code that runs for each node, so it does no more than copy the tree;
the compiled side folds constants and finds the linear parts.
"""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_logical_types, native_numeric_types
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.base.param import ParamData
from pyomo.core.expr import logical_expr, numeric_expr, relational_expr, value

from optplug.numerics.tape import Op, Program

_NUMBER, _VARIABLE, _SUM = int(Op.NUMBER), int(Op.VARIABLE), int(Op.SUM)
#: Kinds of node that are not one code.
_MONOMIAL, _PARAMETER, _FUNCTION, _NAMED, _OTHER = range(-5, 0)
_SCALED_VARIABLE = bytes([Op.TIMES, Op.NUMBER, Op.VARIABLE])

_OPERATORS = [
    (numeric_expr.MonomialTermExpression, _MONOMIAL),
    (numeric_expr.SumExpression, _SUM),
    (numeric_expr.ProductExpression, Op.TIMES),
    (numeric_expr.DivisionExpression, Op.DIVIDE),
    (numeric_expr.PowExpression, Op.POWER),
    (numeric_expr.NegationExpression, Op.NEGATE),
    (numeric_expr.UnaryFunctionExpression, _FUNCTION),
    (numeric_expr.Expr_ifExpression, Op.IF),
    (relational_expr.EqualityExpression, Op.EQ),
    (relational_expr.NotEqualExpression, Op.NE),
    (logical_expr.NotExpression, Op.NOT),
    (ParamData, _PARAMETER),
]
#: These take any number of arguments, and become a chain of pairs.
_CHAINS = [
    (numeric_expr.MinExpression, Op.MIN),
    (numeric_expr.MaxExpression, Op.MAX),
    (logical_expr.AndExpression, Op.AND),
    (logical_expr.OrExpression, Op.OR),
]
_FUNCTIONS = {op.name.lower(): int(op) for op in Op if op.arity == 1}
_PAIRS = frozenset(int(op) for op in Op if op.arity == 2)
_kinds: dict[type, int] = {}


class Unsupported(IncompatibleModelError, ValueError):
    """The model holds something that optplug cannot solve."""


class Writer:
    """Collects expressions. `leaves` has each occurrence of a variable, fixed or not."""

    def __init__(self) -> None:
        self.codes = bytearray()
        self.numbers: list[Any] = []
        self.leaves: list[Any] = []
        self._named: dict[int, int] = {}

    def write(self, expression: Any, owner: Any) -> None:
        """Append the expression of the component `owner`."""
        codes, numbers, leaves, kinds = self.codes, self.numbers, self.leaves, _kinds
        node = expression
        stack: list[Any] = []
        while True:
            try:
                kind = kinds[type(node)]
            except KeyError:
                kind = kinds[type(node)] = _classify(node)
            if kind == _VARIABLE:
                codes.append(kind)
                leaves.append(node)
            elif kind == _NUMBER:
                codes.append(kind)
                numbers.append(node)
            elif kind == _MONOMIAL:
                factor, variable = node.args
                if type(factor) in native_numeric_types:
                    codes += _SCALED_VARIABLE
                    numbers.append(factor)
                    leaves.append(variable)
                else:
                    codes.append(Op.TIMES)
                    stack += (variable, factor)
            elif kind == _SUM:
                terms = node.args
                codes.append(kind)
                numbers.append(len(terms))
                stack += reversed(terms)
            elif kind in _PAIRS:
                codes.append(kind)
                node, second = node.args
                stack.append(second)
                continue
            elif kind >= 0:
                codes.append(kind)
                stack += node.args[::-1]
            elif kind == _PARAMETER:
                stack.append(_constant(node, owner))
            elif kind == _FUNCTION and node.getname() in _FUNCTIONS:
                codes.append(_FUNCTIONS[node.getname()])
                stack += node.args
            elif kind == _NAMED:
                stack += self._open_named(node, owner)
            else:
                stack += self._open_other(node, owner)[::-1]
            if not stack:
                return
            node = stack.pop()

    def _open_named(self, node: Any, owner: Any) -> list[Any]:
        """Write the head of a named expression; return what must follow, which is once its body."""
        known = id(node) in self._named
        self.codes.append(Op.USE if known else Op.DEFINE)
        self.numbers.append(self._named.setdefault(id(node), len(self._named)))
        if known:
            return []
        if node.expr is None:
            raise ValueError(
                f"{owner.name} uses the expression {node.name}, which is empty; set it"
            )
        return [node.expr]

    def _open_other(self, node: Any, owner: Any) -> list[Any]:
        """Write the head of a rarer node; return its arguments."""
        if isinstance(node, relational_expr.InequalityExpression):
            self.codes.append(Op.LT if node.strict else Op.LE)
            return list(node.args)
        if isinstance(node, relational_expr.RangedExpression):
            self.codes.append(Op.AND)
            halves = zip((node.args[:2], node.args[1:]), node.strict, strict=True)
            return [relational_expr.InequalityExpression(*half) for half in halves]
        for kind, op in _CHAINS:
            if isinstance(node, kind):
                self.codes += bytes([op]) * (node.nargs() - 1)
                return list(node.args)
        if not hasattr(node, "is_fixed"):
            raise Unsupported(f"{owner.name} holds {node!r}, which is not a real number")
        if node.is_fixed():
            return [_constant(node, owner)]
        external = isinstance(node, numeric_expr.ExternalFunctionExpression)
        what = "the external function" if external else f"the {type(node).__name__}"
        raise Unsupported(
            f"{owner.name} uses {what} {node.getname()}, which optplug cannot differentiate; "
            "write it with Pyomo's own operators and functions"
        )

    def finish(self) -> tuple[Program, list[Any]]:
        """Return the program, and its free variables in order of first use."""
        codes = np.frombuffer(self.codes, np.uint8)
        operands = np.zeros(codes.size)
        has_number = (codes == _SUM) | ((codes >= _NUMBER) & (codes != _VARIABLE))
        operands[has_number] = self.numbers
        keys = list(map(id, self.leaves))
        used = dict(zip(keys, self.leaves, strict=True))
        free = [variable for variable in used.values() if not variable.fixed]
        meaning = dict(zip(map(id, free), range(len(free)), strict=True))
        places = np.flatnonzero(codes == _VARIABLE)
        if len(free) < len(used):
            fixed = {key: _fixed_value(v) for key, v in used.items() if key not in meaning}
            codes[places[np.fromiter(map(fixed.__contains__, keys), bool, len(keys))]] = _NUMBER
            meaning |= fixed
        operands[places] = np.fromiter(map(meaning.__getitem__, keys), float, len(keys))
        return Program(codes, operands), free


def _classify(node: Any) -> int:
    if not hasattr(node, "is_variable_type"):
        is_real = isinstance(node, Real) or type(node) in native_numeric_types
        return _NUMBER if is_real or type(node) in native_logical_types else _OTHER
    if node.is_variable_type():
        return _VARIABLE if node.is_numeric_type() else _OTHER
    if node.is_named_expression_type():
        return _NAMED
    return next((int(kind) for cls, kind in _OPERATORS if isinstance(node, cls)), _OTHER)


def _constant(node: Any, owner: Any) -> float:
    try:
        return float(node(exception=False) if isinstance(node, ParamData) else value(node))
    except (TypeError, ValueError):
        raise ValueError(f"{owner.name} uses {node}, whose value is not a number; set it") from None


def _fixed_value(variable: Any) -> Any:
    if variable.value is None:
        raise ValueError(f"variable {variable.name} is fixed but has no value; use fix(value)")
    return variable.value

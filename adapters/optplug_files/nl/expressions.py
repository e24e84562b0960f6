"""The expressions of an .nl file, which are in prefix notation already."""

from __future__ import annotations

from dataclasses import dataclass, field

from optplug.numerics.tape import Op
from optplug_files.nl.tokens import CUT_OFF, Tokens

_ARITY = {int(op): op.arity for op in Op if op <= Op.QUOTIENT}
#: Operators that are followed by a count; each but the sum becomes a chain of pairs.
_LISTS = {11: Op.MIN, 12: Op.MAX, 54: Op.SUM, 70: Op.AND, 71: Op.OR}
_REFUSED = {56: "precision", 57: "round", 58: "trunc", 59: "count", 60: "numberof"}
_REFUSED |= {64: "a piecewise-linear term", 72: "==>", 73: "<==>", 74: "alldiff"}
_TIMES, _NUMBER, _VARIABLE, _USE = map(int, (Op.TIMES, Op.NUMBER, Op.VARIABLE, Op.USE))


@dataclass
class Expressions:
    """Reads expressions, each as a flat list in which a code and its operand alternate.

    Indices from `n` on are the named expressions that are in `defined`.
    """

    tokens: Tokens
    n: int
    defined: set[int] = field(default_factory=set)
    functions: dict[int, str] = field(default_factory=dict)

    def nonlinear(self, owner: str) -> list[float]:
        """Read one expression of `owner`."""
        tokens, missing = self.tokens, 1
        items: list[float] = []
        while missing:
            key = tokens.key()
            missing -= 1
            if key == "o":
                missing += self._operator(tokens.whole(), items, owner)
            elif key == "v":
                items += self._variable(tokens.whole())
            elif key in ("n", "l", "s"):
                items += (_NUMBER, tokens.real(key))
            elif key == "f":
                name = self.functions.get(tokens.whole(), "")
                raise tokens.error(
                    f"{owner} uses the external function {name[:40]!r}, which optplug cannot "
                    "differentiate; write it with built-in operators and functions"
                )
            else:
                raise tokens.error(f"{key!r} cannot start an expression" if key else CUT_OFF)
        return items

    def linear(self, count: int) -> list[float]:
        """Read `count` pairs of a variable and its factor, and return their sum."""
        tokens = self.tokens
        items: list[float] = [Op.SUM, 0]
        for _ in range(count):
            variable, factor = self._variable(tokens.whole()), tokens.real()
            if factor:  # a zero only marks a place in the Jacobian
                items += (_TIMES, 0, _NUMBER, factor, *variable)
                items[1] += 1
        return items

    def _variable(self, index: int) -> tuple[int, int]:
        if 0 <= index < self.n:
            return _VARIABLE, index
        if index not in self.defined:
            raise self.tokens.error(f"variable {index} is not defined; there are {self.n}")
        return _USE, index - self.n

    def _operator(self, code: int, items: list[float], owner: str) -> int:
        """Append an operator, and return how many arguments it needs."""
        if code in _LISTS:
            count, op = self.tokens.whole(), _LISTS[code]
            if not (op is not Op.SUM) <= count <= self.tokens.remaining():
                raise self.tokens.error(f"a list cannot have {count} entries; is the file cut off?")
            items += (op, count) if op is Op.SUM else (op, 0) * (count - 1)
            return count
        if code not in _ARITY:
            what = _REFUSED.get(code, f"the operator o{code}")
            raise self.tokens.error(f"{owner} uses {what}, which optplug cannot differentiate")
        items += (code, 0)
        return _ARITY[code]

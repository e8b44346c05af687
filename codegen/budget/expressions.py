"""The cost of C expressions, and their values as far as constants and const tables settle them."""

from __future__ import annotations

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pycparser import c_ast

from metampc.codegen.budget.machine import Machine, Value, Variable, combined, constant
from metampc.codegen.budget.reading import FLOAT, INT, CType, Node, Types

_COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": lambda a, b: a - b * int(a / b),
    "&": operator.and_,
    "|": operator.or_,
    "^": operator.xor,
    "<<": operator.lshift,
    ">>": operator.rshift,
}


def pointer_to(kind: CType, place: Value) -> Value:
    return place._replace(type=CType("pointer", 4, kind, restrict=place.type.restrict))


def address_of(variable: Variable) -> Value:
    return Value(CType("pointer", 4, variable.type), 0, (), 0, variable)


class Expressions(ABC):
    """A place is a pointer to what an lvalue names."""

    machine: Machine
    types: Types
    products: dict[object, Value]
    settled = 0
    """Counts the comparisons whose outcome was known."""

    @abstractmethod
    def variable(self, name: str) -> Variable | None: ...

    @abstractmethod
    def call(self, node: Node) -> Value: ...

    @abstractmethod
    def used(self, name: str, value: Value) -> Value:
        """A variable has been read."""

    @abstractmethod
    def copy(self, to: Value, source: Value | None, function: str, size: int) -> None: ...

    def evaluate(self, node: Node) -> Value:
        value: Value = getattr(self, f"_{type(node).__name__.lower()}")(node)
        return value

    def place(self, node: Node) -> Value:
        match node:
            case c_ast.ID():
                return address_of(self.variable(node.name) or Variable(INT, {}))
            case c_ast.ArrayRef():
                base, index = self.evaluate(node.name), self._integer(node.subscript)
                return combined(base.type, base, index, base.type.target.size)
            case c_ast.StructRef():
                base = self.evaluate(node.name) if node.type == "->" else self.place(node.name)
                offset, kind = base.type.target.fields[node.field.name]
                return pointer_to(kind, combined(base.type, base, constant(offset), 1))
            case c_ast.UnaryOp(op="*"):
                return self.evaluate(node.expr)
            case c_ast.CompoundLiteral():
                place = address_of(Variable(self.types.of(node.type)))
                self.initialise(place, node.init)
                return place
        return self.evaluate(node)  # a struct's value is its place

    def read(self, place: Value) -> Value:
        kind = place.type.target
        if kind.kind == "array":
            return pointer_to(kind.target, place)
        return place if kind.kind == "struct" else self.machine.load(place, kind)

    def write(self, place: Value, value: Value) -> Value:
        kind = place.type.target
        if kind.is_aggregate:
            self.copy(place, value, "memcpy", kind.size)
            return place
        value = self.converted(value, kind)
        self.machine.store(place, value)
        return value._replace(fleeting=False)

    def initialise(self, place: Value, node: Node, outermost: bool = True) -> None:
        kind = place.type.target
        if not isinstance(node, c_ast.InitList):
            if kind.is_aggregate and isinstance(node, c_ast.Constant):  # {0}
                return
            self.write(place, self.evaluate(node))
            return
        if outermost and kind.kind == "array" and kind.size <= 64 and not kind.target.is_aggregate:
            for offset in range(0, kind.size, kind.target.size):
                self.write(
                    pointer_to(kind.target, combined(INT, place, constant(offset), 1)), constant(0)
                )
        elif outermost and kind.is_aggregate:
            self.copy(place, None, "memset", kind.size)
        for member, entry in self.members(place, node):
            self.initialise(member, entry, outermost=False)

    def members(self, place: Value, initialiser: Node) -> list[tuple[Value, Node]]:
        """The places that the entries of a list in braces belong to."""
        kind, names = place.type.target, list(place.type.target.fields)
        pairs, position = [], -1
        for entry in initialiser.exprs:
            position += 1
            if isinstance(entry, c_ast.NamedInitializer):
                label, entry = entry.name[0], entry.expr
                if type(label).__name__.endswith("Designator"):  # in newer pycparsers
                    label = next(iter(label), label)
                position = names.index(label.name) if names else self.constant(label)
            step = kind.target if kind.kind == "array" else kind
            offset, inner = kind.fields[names[position]] if names else (position * step.size, step)
            pairs.append((pointer_to(inner, combined(INT, place, constant(offset), 1)), entry))
        return pairs

    def constant(self, node: Node) -> int:
        return int(self.evaluate(node).offset)

    def converted(self, value: Value, kind: CType) -> Value:
        if (value.type.kind == "float") == (kind.kind == "float") or kind.kind == "void":
            keeps_restrict = value.type.restrict and kind.kind == "pointer"
            return value._replace(type=replace(kind, restrict=True) if keeps_restrict else kind)
        if not value.terms and value.number is not None:
            return constant(value.number if kind.kind == "float" else int(value.number), kind)
        self.machine.need(value)
        return self.machine.result(kind, 2)

    def decide(self, node: Node) -> bool | None:
        """Charges a test and its branch. None where it can go either way."""
        value = self.evaluate(node)
        if value.in_flags:
            self.machine.cost += 1
        elif value.terms:
            self.machine.need(value)
            self.machine.cost += 3 if value.type.kind == "float" else 2
        if value.variable:
            return True
        return None if value.number is None else bool(value.number)

    def _integer(self, node: Node) -> Value:
        value = self.evaluate(node)
        return self.machine.result(INT, 3, value.number) if value.in_flags else value

    def _flags(self, cost: float, outcome: bool | None) -> Value:
        self.machine.cost += cost
        return Value(INT, None if outcome is None else int(outcome), ((-1, 1),), in_flags=True)

    def _constant(self, node: Node) -> Value:
        if "int" in node.type:
            return constant(int(node.value.rstrip("uUlL"), 0))
        return constant(float(node.value.rstrip("f")), FLOAT)

    def _id(self, node: Node) -> Value:
        if variable := self.variable(node.name):
            return self.used(node.name, self.read(address_of(variable)))
        if node.name in self.types.enumerators:
            return constant(self.types.enumerators[node.name])
        return Value(INT, None, ((-1, 1),))  # a function's address

    def _arrayref(self, node: Node) -> Value:
        return self.read(self.place(node))

    _structref = _compoundliteral = _arrayref

    def _funccall(self, node: Node) -> Value:
        return self.call(node)

    def _exprlist(self, node: Node) -> Value:
        return [self.evaluate(entry) for entry in node.exprs][-1]

    def _cast(self, node: Node) -> Value:
        return self.converted(self.evaluate(node.expr), self.types.of(node.to_type))

    def _assignment(self, node: Node) -> Value:
        value = self.evaluate(node.rvalue)
        place = self.place(node.lvalue)
        if node.op != "=":
            old = self.read(place)
            in_register = place.variable is not None and not place.variable.in_memory
            value = self._operate(node.op[:-1], old._replace(fleeting=in_register), value)
        return self.write(place, value)

    def _unaryop(self, node: Node) -> Value:
        if node.op == "sizeof":
            kept, self.machine = self.machine, self.machine.fork()
            named = isinstance(node.expr, c_ast.Typename)
            kind = self.types.of(node.expr) if named else self.place(node.expr).type.target
            self.machine = kept
            return constant(kind.size)
        if node.op == "&":
            return self.place(node.expr)
        if node.op == "*":
            return self.read(self.place(node))
        if node.op[-2:] in ("++", "--"):
            place = self.place(node.expr)
            old = self.read(place)
            new = self.write(place, self._operate(node.op[-1], old, constant(1)))
            return old if node.op[0] == "p" else new
        value = self.evaluate(node.expr)
        if node.op == "!" and value.in_flags:
            return self._flags(0, None if value.number is None else not value.number)
        if node.op == "!":
            return self._operate("==", value, constant(0))
        if node.op == "~":
            return self._operate("^", value, constant(-1))
        if node.op == "-" and value.type.kind == "float":
            if not value.terms and value.number is not None:
                return constant(-float(value.number), FLOAT)
            self.machine.need(value)
            return self.machine.result(FLOAT, 1)
        return self._operate(node.op, constant(0), value)

    def _binaryop(self, node: Node) -> Value:
        if node.op not in ("&&", "||"):
            return self._operate(node.op, self.evaluate(node.left), self.evaluate(node.right))
        ends, before = node.op == "||", self.machine.cost
        first = self.decide(node.left)
        second = first
        if first is not ends:
            skipped = self.machine.fork() if first is None else None
            second = self.decide(node.right)
            self.machine.join(skipped)
        outcome = second if first is not None or second is ends else None
        if outcome is not None and self.machine.cost == before:
            return constant(outcome)
        return self._flags(-1 if self.machine.cost > before else 0, outcome)

    def _ternaryop(self, node: Node) -> Value:
        before = self.machine.cost
        taken = self.decide(node.cond)
        if taken is not None:
            is_folded = self.machine.cost == before
            value = self.evaluate(node.iftrue if taken else node.iffalse)
            if is_folded:
                return value
            self.machine.need(value)
            return self.machine.result(value.type, 2, value.number, value.variable)
        # Short sides are both computed, and one is kept; long ones are branched around.
        start, other = self.machine.cost, self.machine.fork()
        sides = [self.evaluate(node.iftrue)]
        self.machine.need(sides[0])
        first, self.machine = self.machine, other
        sides.append(self.evaluate(node.iffalse))
        self.machine.need(sides[1])
        shorter = min(first.cost, self.machine.cost) - start
        self.machine.join(first)
        kinds = [side.type for side in sides]
        kind = next((kind for kind in kinds if kind.kind != "int"), INT)
        for side in sides:
            self.machine.expose(side.variable)
        return self.machine.result(kind, 0.5 + min(shorter, 2))

    def _operate(self, sign: str, a: Value, b: Value) -> Value:
        machine = self.machine
        a, b = (machine.result(INT, 3, v.number) if v.in_flags else v for v in (a, b))
        is_float = "float" in (a.type.kind, b.type.kind)
        if is_float:
            a, b = self.converted(a, FLOAT), self.converted(b, FLOAT)
        number = self._outcome(sign, a, b, is_float)
        kind = FLOAT if is_float and sign not in _COMPARISONS else INT
        if not (a.terms or b.terms or a.variable or b.variable) and number is not None:
            return constant(number, kind)
        if not is_float and sign in ("+", "-") and b.type.kind == "int":
            size = a.type.target.size if a.type.kind == "pointer" else 1
            return combined(a.type, a, b, size if sign == "+" else -size)
        if not is_float and sign == "*" and not (a.terms and b.terms):
            varying, factor = (a, b) if a.terms else (b, a)
            return combined(INT, constant(0), varying, factor.offset)
        if is_float and (kept := _unchanged(sign, a, b)):
            return kept
        # A product of integers that has been computed before still stands.
        operands = (sign, a.terms, a.offset, b.terms, b.offset)
        if sign == "*" and not is_float and operands in self.products:
            return self.products[operands]
        machine.need(a)
        if b.terms != a.terms or not is_float:
            machine.need(b)
        if sign in _COMPARISONS:
            self.settled += number is not None
            return self._flags(2 if is_float else 1, None if number is None else bool(number))
        result = machine.result(kind, 4 if sign in "/%" and not is_float else 1, number)
        if sign == "*" and not is_float:
            result = self.products[operands] = result._replace(fleeting=False)
        return result

    @staticmethod
    def _outcome(sign: str, a: Value, b: Value, is_float: bool) -> float | None:
        if a.number is None or b.number is None or a.variable is not b.variable:
            return None
        try:
            number: float = (_COMPARISONS.get(sign) or _ARITHMETIC[sign])(a.number, b.number)
            if is_float:
                return number
            return int(number) if abs(number) < 2**32 else None
        except (ArithmeticError, ValueError):
            return None


def _unchanged(sign: str, a: Value, b: Value) -> Value | None:
    """The operand that is left as it is by multiplying by 1, or adding to -0."""
    for value, other in ((a, b), (b, a)):
        neutral = {"*": "1.0", "+": "-0.0"}.get(sign)
        if not other.terms and other.number is not None and str(float(other.number)) == neutral:
            return value
    return None

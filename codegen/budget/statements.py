"""The dearest path through C statements."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, field

from pycparser import c_ast

from metampc.codegen.budget import library
from metampc.codegen.budget.expressions import Expressions
from metampc.codegen.budget.machine import Machine, Variable
from metampc.codegen.budget.reading import Node, walk
from metampc.errors import MetampcError

_MOST_UNROLLED = 24
"""As in MPC_UNROLL_INNER."""
_UNROLLED_ENTRY = 34
"""A loop that is unrolled without a constant count first finds where to enter."""
_MOST_TURNS = 100_000


@dataclass
class Exits:
    """The paths that have left a block early."""

    by: dict[str, Machine] = field(default_factory=dict)

    def add(self, way: str, machine: Machine) -> None:
        self.by[way] = machine.join(self.by.get(way))


class Statements(Expressions):
    """`run` returns whether any path goes on after the statement."""

    exits: Exits
    _bound: int | None = None
    _unroll = False

    @abstractmethod
    def declare(self, node: Node) -> None: ...

    @abstractmethod
    def scoped(self, nodes: list[Node]) -> bool:
        """Runs statements whose declarations end with them."""

    @abstractmethod
    def give_back(self, node: Node | None) -> None: ...

    def at_most(self, turns: int) -> None:
        """Bounds the next loop."""
        self._bound = turns

    def run(self, node: Node) -> bool:
        match node:
            case None | c_ast.EmptyStatement():
                pass
            case c_ast.Pragma():
                self._unroll = "unroll" in node.string
            case c_ast.Decl() | c_ast.Typedef():
                self.declare(node)
            case c_ast.DeclList():
                for declaration in node.decls:
                    self.declare(declaration)
            case c_ast.Compound():
                return self.scoped(node.block_items or [])
            case c_ast.If():
                return self._branch(node)
            case c_ast.Switch():
                return self._switch(node)
            case c_ast.For() if node.init:
                return self.scoped([node.init, c_ast.For(None, node.cond, node.next, node.stmt)])
            case c_ast.For() | c_ast.While() | c_ast.DoWhile():
                return self._loop(node)
            case c_ast.Return() | c_ast.Break() | c_ast.Continue():
                if isinstance(node, c_ast.Return):
                    self.give_back(node.expr)
                self.exits.add(type(node).__name__, self.machine.fork())
                return False
            case _:
                self.evaluate(node)
        return True

    def _resume(self, goes_on: bool, other: Machine | None) -> bool:
        """Joins another path with the present one, if that has not ended."""
        if other:
            other.cost += 1  # its jump
            self.machine = self.machine.join(other) if goes_on else other
        return goes_on or other is not None

    def _branch(self, node: Node) -> bool:
        taken = self.decide(node.cond)
        if taken is not None:
            return self.run(node.iftrue if taken else node.iffalse)
        other = self.machine.fork()
        first = self.machine if self.run(node.iftrue) else None
        first = first and self.machine
        self.machine = other
        return self._resume(self.run(node.iffalse), first)

    def _switch(self, node: Node) -> bool:
        value, cases = self.evaluate(node.cond), node.stmt.block_items
        labels = [self.constant(c.expr) if isinstance(c, c_ast.Case) else None for c in cases]
        self.machine.cost += 2 * len(cases) if value.terms else 0
        entry, outer = self.machine.fork(), self.exits.by.pop("Break", None)
        chosen = value.number if value.number in labels else None
        goes_on = False
        for label, case in zip(labels, cases, strict=True):
            entered = value.number is None or label == chosen
            goes_on = self._resume(goes_on, entry.fork() if entered else None)
            goes_on = goes_on and self.scoped(case.stmts)
        goes_on = self._resume(goes_on, self.exits.by.pop("Break", None))
        if outer:
            self.exits.by["Break"] = outer
        return self._resume(goes_on, None if None in labels else entry)

    def _loop(self, node: Node) -> bool:
        bound, unroll, self._bound, self._unroll = self._bound, self._unroll, None, False
        outer = {way: self.exits.by.pop(way, None) for way in ("Break", "Continue")}
        turns, is_constant = self._foresee(node)
        counters = self.machine.counters
        if not (unroll and is_constant) and turns not in (0, 1) and bound != 0:
            self.machine.cost += _library_calls(node.stmt, turns or bound or 0)
        if turns is not None:
            written_out = is_constant and turns <= (_MOST_UNROLLED if unroll else 1)
            self.machine.cost += (
                0 if written_out else 2 + _UNROLLED_ENTRY * (unroll and not is_constant)
            )
            goes_on = self._turn_by_turn(node, turns, written_out)
        elif bound is None:
            raise MetampcError(f"a budget needs a bound on the loop in {node.stmt.coord}")
        else:
            goes_on = self._bounded(node, bound)
        goes_on = self._resume(goes_on, self.exits.by.pop("Break", None))
        self.machine.counters = counters
        self.exits.by |= {way: machine for way, machine in outer.items() if machine}
        return goes_on

    def _foresee(self, node: Node) -> tuple[int | None, bool]:
        """The most turns that the loop's own header allows, and whether the compiler can tell."""
        if isinstance(node, c_ast.DoWhile):
            is_once = isinstance(node.cond, c_ast.Constant) and not self.constant(node.cond)
            return (1 if is_once else None), True
        in_header = {n.name for n in walk(node.cond) if isinstance(n, c_ast.ID)}
        kept, self.machine = self.machine, self.machine.fork()
        try:
            changed = self._assigned(node.stmt)
            self._blur([name for name in changed if name in in_header], keep_numbers=False)
            is_constant = True
            for turns in range(_MOST_TURNS):
                before, settled = self.machine.cost, self.settled
                goes_on = self.decide(node.cond)
                is_constant &= self.machine.cost == before
                if goes_on is False:
                    return turns, is_constant or turns == 0
                if not getattr(node, "next", None) or (
                    goes_on is None
                    and settled == self.settled
                    and is_constant is False
                    and not self._is_counted(node)
                ):
                    break
                self.evaluate(node.next)
            return None, False
        finally:
            self.machine = kept

    def _is_counted(self, node: Node) -> bool:
        """Whether a part of the loop's condition compares a counter with a known number."""
        counters = set(self._assigned(node.next))
        for part in walk(node.cond):
            if isinstance(part, c_ast.BinaryOp) and getattr(part.left, "name", None) in counters:
                return part.op in ("<", "<=", ">", ">=") and self.evaluate(part).number is not None
        return False

    def _turn_by_turn(self, node: Node, turns: int, written_out: bool) -> bool:
        changing = [] if written_out else self._assigned(node)
        for turn in range(turns + 1):
            if not written_out:
                self._blur(changing, keep_numbers=True)
            starts = isinstance(node, c_ast.DoWhile) and turn == 0
            goes_on = starts or self.decide(node.cond)
            if goes_on is False or turn == turns:
                break
            if goes_on is None:
                self.exits.add("Break", self.machine.fork())
            if not self._body(node):
                return False
        return True

    def _body(self, node: Node) -> bool:
        goes_on = self._resume(self.run(node.stmt), self.exits.by.pop("Continue", None))
        if goes_on and getattr(node, "next", None):
            self.evaluate(node.next)
        return goes_on

    def _bounded(self, node: Node, turns: int) -> bool:
        """One turn with nothing known stands for each of them."""
        changing, earlier = self._assigned(node), self.exits.by.pop("Return", None)
        self.machine.cost += 2
        self._blur(changing, keep_numbers=False)
        self.machine.clobber()
        start = self.machine.cost
        entered = self.decide(node.cond) is not False or isinstance(node, c_ast.DoWhile)
        test, after = self.machine.cost - start, self.machine.fork()
        if entered and turns and self._body(node):
            turn = self.machine.cost - start + 1 + len(changing)
            for machine in self.exits.by.values():
                machine.cost += (turns - 1) * turn
            after.cost = start + turns * turn + test
        self.machine = after
        self.machine.clobber()
        self._blur(changing, keep_numbers=False)
        if earlier:
            self.exits.add("Return", earlier)
        return True

    def _assigned(self, node: Node) -> list[str]:
        """The variables that a piece of code may change."""
        names = set()
        for part in walk(node):
            target = part.lvalue if isinstance(part, c_ast.Assignment) else None
            if isinstance(part, c_ast.UnaryOp) and part.op[-2:] in ("++", "--", "&"):
                target = part.expr
            while isinstance(target, c_ast.ArrayRef | c_ast.StructRef):
                target = target.name
                if isinstance(target, c_ast.ID) and not self._is_aggregate(target.name):
                    target = None
            if isinstance(target, c_ast.ID):
                names.add(target.name)
        return sorted(names)

    def _is_aggregate(self, name: str) -> bool:
        variable = self.variable(name)
        return variable is not None and variable.type.is_aggregate

    def _blur(self, names: list[str], keep_numbers: bool) -> None:
        """The compiler knows nothing of what changes from turn to turn."""
        machine = self.machine
        variables: set[Variable | None] = {self.variable(name) for name in names}
        machine.forget_memory()
        for symbol in machine.counters:
            machine.cores = {k: None for k in machine.cores if not _follows(k, symbol)}
        machine.counters = set()
        for key, value in machine.held.items():
            if key[0] in variables:
                machine.expose(value.variable)
                machine.release(value)
                number = value.number if keep_numbers else None
                is_advanced = bool(value.offset) and value.type.kind != "float"
                fresh = machine.result(value.type, is_advanced, number, value.variable)
                machine.held[key] = fresh._replace(fleeting=False)
                if is_advanced and len(value.terms) <= 1:
                    machine.counters.add(fresh.terms[0][0])


def _library_calls(body: Node, turns: int) -> float:
    """GCC may turn each plain copy or fill in a loop into a call, which is dear for a short one."""
    cost = 0.0
    for statement in getattr(body, "block_items", None) or [body]:
        match statement:
            case c_ast.Assignment(op="=", lvalue=c_ast.ArrayRef(), rvalue=c_ast.Constant()):
                cost += library.SHORT_CALL
            case c_ast.Assignment(op="=", lvalue=c_ast.ArrayRef(), rvalue=c_ast.ArrayRef()):
                overlaps = _array(statement.lvalue) == _array(statement.rvalue)
                cost += library.block_cost("memmove", 4 * turns) if overlaps else library.SHORT_CALL
    return cost


def _array(node: Node) -> list[str]:
    while isinstance(node, c_ast.ArrayRef):
        node = node.name
    return [part.name for part in walk(node) if isinstance(part, c_ast.ID)]


def _follows(register: object, symbol: int) -> bool:
    """Whether a register holds an address that is formed from the symbol."""
    return isinstance(register, tuple) and any(term[0] == symbol for term in register[1])

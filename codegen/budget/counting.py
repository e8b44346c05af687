"""Upper bounds on the instructions of a controller's functions, with all that they call."""

from __future__ import annotations

import math
from collections import ChainMap, Counter
from dataclasses import dataclass, field

from pycparser import c_ast

from metampc.codegen.budget import library
from metampc.codegen.budget.expressions import address_of
from metampc.codegen.budget.machine import Machine, Value, Variable, constant, unknown
from metampc.codegen.budget.reading import (
    ALWAYS_INLINE,
    FLOAT,
    INT,
    CType,
    Node,
    Types,
    parse,
    walk,
)
from metampc.codegen.budget.statements import Exits, Statements
from metampc.errors import MetampcError

MARGIN = 1.05
"""For what the count does not see of a compiler's choices."""
_CALL, _FRAME = 2, 6
"""The branch and the return; and saving registers and making a frame, in all but the shortest."""


class _File:
    """One .c file. Its tables are read when they are first needed."""

    def __init__(self, program: Program, path: str, text: str) -> None:
        self.functions: dict[str, Node] = {}
        self.declarations: dict[str, Node] = {}
        self.tables: dict[str, Variable] = {}
        self.types = Types(lambda node: _Function(program, self).constant(node))
        for node in parse(path, text):
            if isinstance(node, c_ast.FuncDef):
                self.functions[node.decl.name] = node
            elif isinstance(node, c_ast.Typedef):
                self.types.define(node)
            elif not isinstance(node, c_ast.Pragma) and not isinstance(node.type, c_ast.FuncDecl):
                self.types.of(node)
                if node.name and "extern" not in node.storage:
                    self.declarations[node.name] = node


@dataclass
class Program:
    """`prefix` is the export's. `known` gives MPC_COST its values, once there are any."""

    prefix: str
    files: list[_File] = field(default_factory=list)
    known: dict[str, int] = field(default_factory=dict)
    _costs: dict[object, tuple[float, Value]] = field(default_factory=dict)

    def add(self, path: str, text: str) -> None:
        self.files.append(_File(self, path, text))

    def bound(self, name: str) -> int:
        """Of one call with any arguments. Static functions that share the name share the bound."""
        homes = [file for file in self.files if name in file.functions]
        if not homes:
            raise MetampcError(f"a budget counts on the function {name}, which is not defined")
        return math.ceil(MARGIN * max(self.count(home, name, ())[0] for home in homes))

    def value(self, name: str, *arguments: int) -> int:
        """What a function returns, where constants settle that."""
        home = next(file for file in self.files if name in file.functions)
        self._costs.clear()
        return int(self.count(home, name, tuple(map(constant, arguments)))[1].number or 0)

    def count(self, file: _File, name: str, arguments: tuple[Value, ...]) -> tuple[float, Value]:
        """Only numbers and const tables are passed on. The compiler is taken to know neither."""
        known = [
            (a.number, a.variable)
            if not a.variable or a.variable.constants is not None
            else (None, None)
            for a in arguments
        ]
        known = [
            (None, None) if a.type.kind == "float" else k
            for a, k in zip(arguments, known, strict=True)
        ]
        key = (file, name, *((i, *k) for i, k in enumerate(known) if k != (None, None)))
        if key not in self._costs:
            function = _Function(self, file)
            passed = [unknown(INT, *k) for k in known]
            result = function.enter(file.functions[name], passed, inline=False)
            stores = sum(variable.writes for variable in function.locals if variable.in_memory)
            body = function.machine.cost + stores
            self._costs[key] = body + _CALL + min(body / 8, _FRAME), result
        return self._costs[key]


class _Function(Statements):
    """One function that is called, with those that are always inlined into it."""

    def __init__(self, program: Program, file: _File) -> None:
        self._program, self._file = program, file
        self.machine, self.exits = Machine(), Exits()
        self.products = {}
        self.locals: list[Variable] = []
        self._names: ChainMap[str, Variable] = ChainMap()
        self._uses: Counter[str] = Counter()
        self._result = Variable(INT)

    @property
    def types(self) -> Types:  # type: ignore[override]
        return self._file.types

    def variable(self, name: str) -> Variable | None:
        if name in self._names:
            return self._names[name]
        if name in self.types.enumerators:
            return None
        for file in (self._file, *self._program.files):
            if name in file.declarations:
                if name not in file.tables:
                    file.tables[name] = _Function(self._program, file)._table(
                        file.declarations[name]
                    )
                return file.tables[name]
        return None

    def _table(self, node: Node) -> Variable:
        kind = self.types.of(node)
        if kind.kind == "array" and not kind.size:
            kind = CType("array", len(node.init.exprs) * kind.target.size, kind.target)
        if "const" not in node.quals or not node.init:
            return Variable(kind, in_memory=True)
        table = Variable(kind, constants := {})
        pending = [(address_of(table), node.init)]
        while pending:
            place, entry = pending.pop()
            if isinstance(entry, c_ast.InitList):
                pending += self.members(place, entry)
            elif not place.type.target.is_aggregate:
                constants[place.offset] = self.converted(self.evaluate(entry), place.type.target)
        return table

    def used(self, name: str, value: Value) -> Value:
        """A generated temporary gives up its register after its last use."""
        if name in self._uses:
            self._uses[name] -= 1
            if not self._uses[name]:
                self.machine.held.pop((self._names[name], 0), None)
                return value._replace(fleeting=True)
        return value

    def declare(self, node: Node) -> None:
        if isinstance(node, c_ast.Typedef):
            self.types.define(node)
        elif "static" in node.storage:
            self._names[node.name] = self._table(node)
        elif node.name is None:
            self.types.of(node)
        else:
            variable = self._local(node.name, self.types.of(node))
            if node.init:
                self.initialise(address_of(variable), node.init)

    def _local(self, name: str, kind: CType) -> Variable:
        self._names[name] = variable = Variable(kind)
        self.locals.append(variable)
        return variable

    def scoped(self, nodes: list[Node]) -> bool:
        self._names = self._names.new_child()
        goes_on = all(self.run(node) for node in nodes)
        ended = set(self._names.maps[0].values())
        if ended:
            for key in [key for key in self.machine.held if key[0] in ended]:
                del self.machine.held[key]
        self._names = self._names.parents
        return goes_on

    def give_back(self, node: Node | None) -> None:
        if node is not None:
            self.write(address_of(self._result), self.evaluate(node))

    def enter(self, definition: Node, arguments: list[Value], inline: bool) -> Value:
        outer = self._names, self._uses, self._result, self.exits
        signature = definition.decl.type
        self._names, self.exits = ChainMap(), Exits()
        self._uses, self._result = _temporaries(definition), Variable(self.types.of(signature.type))
        for i, parameter in enumerate(p for p in signature.args.params if p.name):
            kind = self.types.of(parameter)
            if kind.kind == "array":
                kind = CType(
                    "pointer", 4, kind.target, restrict="restrict" in parameter.type.dim_quals
                )
            place = address_of(self._local(parameter.name, kind))
            argument = arguments[i] if i < len(arguments) else unknown(INT)
            if kind.kind == "struct":
                self.copy(place, argument if inline else None, "memcpy", kind.size)
            elif inline:
                self.write(place, argument)
            else:
                passed = self.machine.result(kind, i >= 4, argument.number, argument.variable)
                self.machine.store(place, passed)
        goes_on = self.scoped(definition.body.block_items or [])
        if returned := self.exits.by.get("Return"):
            self.machine = self.machine.join(returned) if goes_on else returned
        result = self.read(address_of(self._result))
        for variable in (self._result, *self._names.maps[0].values()):
            self.machine.held.pop((variable, 0), None)
        self._names, self._uses, self._result, self.exits = outer
        return result

    def copy(self, to: Value, source: Value | None, function: str, size: int) -> None:
        if (
            source
            and size == 4
            and all(
                p.type.target.size == 4 and not p.type.target.is_aggregate for p in (to, source)
            )
        ):
            self.machine.need(self.read(source))
            self.machine.store(to, self.machine.result(to.type.target, 1))
            return
        for place in filter(None, (to, source)):
            self.machine.expose(place.variable)
            self.machine.need(place._replace(fleeting=False))
        self.machine.cost += library.block_cost(function, size)
        self.machine.forget_memory()
        if size > 32:
            self.machine.clobber()

    def call(self, node: Node) -> Value:
        name = node.name.name if isinstance(node.name, c_ast.ID) else ""
        nodes = node.args.exprs if node.args else []
        marker = name.removeprefix(f"{self._program.prefix}_counted_")
        if marker == "loop":
            self.at_most(self.constant(nodes[0]))
            return constant(0)
        if marker != name:
            known = self._program.known.get(nodes[0].value.strip('"') if nodes else "")
            return self.machine.result(INT, 1) if known is None else constant(known)
        arguments = [self.evaluate(argument) for argument in nodes]
        files = (self._file, *self._program.files)
        home = (
            None if self.variable(name) else next((f for f in files if name in f.functions), None)
        )
        if home is self._file and ALWAYS_INLINE in home.functions[name].decl.funcspec:
            return self.enter(home.functions[name], arguments, inline=True)
        if name in ("memcpy", "memset", "memmove"):
            if arguments[2].number is None:
                raise MetampcError(f"a budget needs a constant size for {name} in {node.coord}")
            source = None if name == "memset" else arguments[1]
            self.copy(arguments[0], source, name, int(arguments[2].number))
            return arguments[0]
        for argument in arguments:
            self.machine.need(argument)
            self.machine.expose(argument.variable)
        if name in library.SINGLE_INSTRUCTIONS:
            return self.machine.result(FLOAT, 1)
        cost, result = self._outside(node, name, home, arguments)
        self.machine.clobber()
        if result.type.kind == "pointer" and result.type.target.kind == "struct" and home:
            kind = home.types.of(home.functions[name].decl.type.type)
            if kind.kind == "struct":
                self.machine.cost += cost + len(arguments)
                return address_of(Variable(kind, in_memory=True))
        table = (
            result.variable if result.variable and result.variable.constants is not None else None
        )
        number = result.number if table or not result.variable else None
        return self.machine.result(result.type, cost + len(arguments) * 0.75, number, table)

    def _outside(
        self, node: Node, name: str, home: _File | None, arguments: list[Value]
    ) -> tuple[float, Value]:
        if home:
            return self._program.count(home, name, tuple(arguments))
        if name in library.LIBM:
            return library.LIBM[name], unknown(FLOAT)
        if name == f"{self._program.prefix}_clock":
            return library.CLOCK, unknown(INT)
        if name and not self.variable(name):
            raise MetampcError(f"a budget has no bound for the function {name}, in {node.coord}")
        self.machine.need(self.evaluate(node.name))
        return 1, unknown(INT)  # through a pointer: the callee is charged when it runs


def _temporaries(definition: Node) -> Counter[str]:
    """How often each is used of the constants that straight-line code declares."""
    items = definition.body.block_items or []
    if len(items) < 8 or not all(isinstance(n, _STRAIGHT) for n in items):
        return Counter()
    names = {
        n.name for n in items if isinstance(n, c_ast.Decl) and "const" in n.quals and not n.storage
    }
    return Counter(
        n.name for n in walk(definition.body) if isinstance(n, c_ast.ID) and n.name in names
    )


_STRAIGHT = (c_ast.Decl, c_ast.Assignment, c_ast.FuncCall, c_ast.Cast, c_ast.Return)

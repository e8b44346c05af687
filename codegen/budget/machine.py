"""A model of a Cortex-M4F's registers and memory, which charges what compiled code needs of them.

Values are symbols. An integer or an address is a sum of symbols and a constant, which costs nothing
until it is needed in a register. Each bank of registers keeps what was used last, and is taken to
be smaller than the real one, since no compiler allocates perfectly.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from metampc.codegen.budget.reading import INT, CType

FLOAT_REGISTERS, CORE_REGISTERS = 28, 10
"""Of 32 and 13."""

Terms = tuple[tuple[int, int], ...]
"""Symbols with their coefficients."""
_symbols = itertools.count()


@dataclass(eq=False)
class Variable:
    """A local one lives in registers until its address is needed."""

    type: CType
    constants: dict[int, Value] | None = None
    """By offset, for a const table."""
    in_memory: bool = False
    writes: int = 0
    """That went uncharged while it lived in registers."""


class Value(NamedTuple):
    """With `variable`, an address in it. Without terms, the compiler knows it."""

    type: CType
    number: float | None
    """Its value, or the offset in `variable`, where the count can tell."""
    terms: Terms = ()
    offset: int = 0
    variable: Variable | None = None
    fleeting: bool = False
    """It has no name, so its register is free after one use."""
    in_flags: bool = False
    """The result of a comparison."""


def constant(number: float, kind: CType = INT) -> Value:
    return Value(kind, number, (), 0 if kind.kind == "float" else int(number))


def unknown(kind: CType, number: float | None = None, variable: Variable | None = None) -> Value:
    return Value(kind, number, ((next(_symbols), 1),), 0, variable)


def combined(kind: CType, a: Value, b: Value, factor: int) -> Value:
    """a + factor b"""
    terms = a.terms
    if b.terms:
        sums = dict(a.terms)
        for symbol, coefficient in b.terms:
            sums[symbol] = sums.get(symbol, 0) + factor * coefficient
        terms = tuple(sorted(term for term in sums.items() if term[1]))
    number = None if a.number is None or b.number is None else a.number + factor * b.number
    offset = a.offset + factor * b.offset
    return Value(kind, number if terms else offset, terms, offset, a.variable)


class _Cell(NamedTuple):
    """A place in memory."""

    variable: Variable | None
    terms: Terms
    offset: int
    is_float: bool
    restrict: bool

    @classmethod
    def of(cls, place: Value, kind: CType) -> _Cell:
        return cls(
            place.variable, place.terms, place.offset, kind.kind == "float", place.type.restrict
        )

    def may_overlap(self, other: _Cell) -> bool:
        """As far as the compiler can tell."""
        if self.is_float != other.is_float:
            return False
        if self.variable is other.variable and self.terms == other.terms:
            return self.offset == other.offset
        if self.variable and other.variable:
            return self.variable is other.variable
        is_related = not set(self.terms).isdisjoint(other.terms)
        return is_related or not (self.restrict or other.restrict)


@dataclass
class Machine:
    """The state on one path through a function, and the most that the path has cost."""

    cost: float = 0.0
    held: dict[tuple[Variable, int], Value] = field(default_factory=dict)
    """The variables that live in registers, by offset."""
    loaded: dict[_Cell, Value] = field(default_factory=dict)
    """What has been read from memory, and cannot have changed since."""
    floats: dict[Any, None] = field(default_factory=dict)
    cores: dict[Any, None] = field(default_factory=dict)
    unsaved: set[int] = field(default_factory=set)
    """Symbols that have to be stored before their register can go to another."""
    counters: set[int] = field(default_factory=set)
    """Symbols that the innermost loop steps. An address that follows one is stepped with it."""

    stored: set[_Cell] = field(default_factory=set)
    """Written since the last branch, and not read from memory since."""

    def fork(self) -> Machine:
        self.stored.clear()
        banks = (self.held, self.loaded, self.floats, self.cores, self.unsaved, self.counters)
        return Machine(self.cost, *(bank.copy() for bank in banks))  # type: ignore[arg-type]

    def join(self, other: Machine | None) -> Machine:
        """Becomes what holds after either path."""
        if other is None:
            return self
        self.cost = max(self.cost, other.cost)
        self.stored.clear()
        self.loaded = {k: v for k, v in self.loaded.items() if other.loaded.get(k) is v}
        self.floats = {key: None for key in self.floats if key in other.floats}
        self.cores = {key: None for key in self.cores if key in other.cores}
        self.unsaved |= other.unsaved
        for key in self.held.keys() ^ other.held.keys():
            self.held.pop(key, None)
        for key, value in self.held.items():
            if value != (theirs := other.held[key]):
                same = value.variable is theirs.variable
                number = value.number if same and value.number == theirs.number else None
                for variable in {value.variable, theirs.variable}:
                    if variable and variable.constants is None:
                        variable.in_memory = True
                merged = self.result(value.type, 1, number, value.variable if same else None)
                self.held[key] = merged._replace(fleeting=False)
        return self

    def _use(self, is_float: bool, key: Any) -> bool:
        """Whether it was in a register already."""
        bank = self.floats if is_float else self.cores
        present = bank.pop(key, 0) is None
        bank[key] = None
        if len(bank) > (FLOAT_REGISTERS if is_float else CORE_REGISTERS):
            del bank[next(iter(bank))]
        return present

    def _fetch(self, is_float: bool, symbol: int) -> None:
        if not self._use(is_float, symbol):
            self.cost += 2 if symbol in self.unsaved else 1
            self.unsaved.discard(symbol)

    def result(
        self,
        kind: CType,
        cost: float,
        number: float | None = None,
        variable: Variable | None = None,
    ) -> Value:
        """A new value in a register."""
        symbol = next(_symbols)
        self.cost += cost
        self._use(kind.kind == "float", symbol)
        self.unsaved.add(symbol)
        return Value(kind, number, ((symbol, 1),), 0, variable, True)

    def need(self, value: Value) -> None:
        """Brings an operand into a register, or into the instruction."""
        if value.in_flags:
            self.cost += 3
        elif value.type.kind == "float":
            if value.terms:
                self._fetch(True, value.terms[0][0])
            elif not self._use(True, ("constant", value.number)):
                self.cost += 1
        elif value.terms or value.variable or not -256 < value.offset < 256:
            self._form(value.variable, value.terms, value.offset)
        if value.fleeting:
            self.release(value)

    def release(self, value: Value) -> None:
        if len(value.terms) == 1:
            (self.floats if value.type.kind == "float" else self.cores).pop(value.terms[0][0], 0)
            if value.fleeting:
                self.unsaved.discard(value.terms[0][0])

    def _form(self, variable: Variable | None, terms: Terms, offset: int) -> None:
        if not variable and not offset and len(terms) == 1 and terms[0][1] == 1:
            self._fetch(False, terms[0][0])
        elif not self._use(False, (variable, terms, offset)):
            if any(symbol in self.counters for symbol, _ in terms):
                self.cost += 1 + (len(self.cores) >= CORE_REGISTERS) / 2
                return
            for symbol, coefficient in terms:
                self._fetch(False, symbol)
                self.cost += 1 if abs(coefficient).bit_count() == 1 else 2
            self.cost += bool(offset) + bool(variable) + (abs(offset) > 4095)

    def _address(self, place: Value, kind: CType) -> None:
        reach = 1020 if kind.kind == "float" else 4092  # of the offset in a load or a store
        variable, page = place.variable, place.offset // reach * reach
        on_stack = variable is not None and variable.constants is None
        if not on_stack or place.terms or page:
            self._form(variable, place.terms, page)

    def expose(self, variable: Variable | None) -> None:
        """Its address is needed, so every write to it is a store, the earlier ones too."""
        if variable and variable.constants is None:
            variable.in_memory = True

    def load(self, place: Value, kind: CType) -> Value:
        variable = place.variable
        if variable and variable.constants is not None and place.number is not None:
            entry = variable.constants.get(int(place.number)) or constant(0, kind)
            if not place.terms and entry.number is not None:
                return entry._replace(type=kind)
            self._address(place, kind)
            return self.result(kind, 1, entry.number, entry.variable)
        if place.terms:
            self.expose(variable)
        if variable and not variable.in_memory and variable.constants is None:
            return self.held.get((variable, place.offset)) or unknown(kind)
        key = _Cell.of(place, kind)
        if key not in self.loaded:
            self.stored = {cell for cell in self.stored if not cell.may_overlap(key)}
            self._address(place, kind)
            self.loaded[key] = self.result(kind, 1)._replace(fleeting=False)
            self.unsaved.discard(self.loaded[key].terms[0][0])
        elif self.loaded[key].terms[0][0] not in (self.floats if key.is_float else self.cores):
            self._address(place, kind)
        return self.loaded[key]._replace(type=kind)

    def store(self, place: Value, value: Value) -> None:
        variable = place.variable
        if place.terms:
            self.expose(variable)
        if variable and not variable.in_memory:
            if variable.type.is_aggregate:
                self.expose(value.variable)
            variable.writes += 1
            if value.in_flags:
                value = self.result(value.type, 3, value.number)
            self.held[variable, place.offset] = value._replace(fleeting=False)
            return
        self.expose(value.variable)
        self.need(value._replace(fleeting=False))
        key = _Cell.of(place, value.type)
        if key not in self.stored:  # or else this store makes the last one needless
            self._address(place, value.type)
            self.cost += 1 + (not value.terms and not key.is_float)
        if (old := self.loaded.get(key)) and old.terms != value.terms:
            self.release(old)
        self.overwrite(key)
        if key.is_float and value.terms:
            self.stored.add(key)
            self.loaded[key] = value._replace(fleeting=False)

    def overwrite(self, cell: _Cell) -> None:
        """Forgets what a store there may have changed."""
        self.loaded = {k: value for k, value in self.loaded.items() if not cell.may_overlap(k)}
        if len(self.loaded) > 4 * FLOAT_REGISTERS:
            self.forget_memory()

    def forget_memory(self) -> None:
        self.loaded.clear()
        self.stored.clear()

    def clobber(self) -> None:
        """After a call."""
        self.forget_memory()
        self.floats = dict.fromkeys(list(self.floats)[-4:])
        self.cores = dict.fromkeys(list(self.cores)[-3:])

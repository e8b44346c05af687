"""A controller's C as syntax trees, with the sizes that its types have on a Cortex-M4F."""

from __future__ import annotations

import re
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pycparser import CParser, c_ast

from metampc.compiler import compiler
from metampc.errors import MetampcError
from metampc.files.folders import Files

Node = Any

_STANDARD_HEADERS = ("float.h", "limits.h", "math.h", "stddef.h", "stdint.h", "string.h")
_STANDARD = """
#ifndef STANDARD
#define STANDARD
typedef unsigned int size_t, uint32_t, uintptr_t;
typedef int int32_t, ptrdiff_t;
typedef unsigned short uint16_t;
typedef short int16_t;
typedef unsigned char uint8_t;
typedef signed char int8_t;
#define NULL 0
#define INT_MAX 2147483647
#define INT32_MAX 2147483647
#define UINT32_MAX 4294967295u
#define INT16_MAX 32767
#define INT32_C(n) n
#define UINT32_C(n) n##u
#define FLT_EPSILON 1.1920929e-7f
#define FLT_MAX 3.40282347e38f
#define FLT_MIN 1.17549435e-38f
#define INFINITY 1e99f
#define NAN 1e99f
#define __asm__
#define volatile(barrier)
#endif
"""
ALWAYS_INLINE = "_Noreturn"
"""pycparser knows no attributes, so this specifier stands for the one that matters."""
_ATTRIBUTE = re.compile(r"__attribute__\(\((\w+)(?:\([^()]*\))?\)\)")


@dataclass(frozen=True, eq=False)
class CType:
    kind: str
    """"int", "float", "pointer", "array", "struct" or "void"."""
    size: int
    element: CType | None = None
    fields: dict[str, tuple[int, CType]] = field(default_factory=dict)
    """Each member's offset and type."""
    restrict: bool = False

    @property
    def target(self) -> CType:
        """What a pointer or an array refers to."""
        return self.element or VOID

    @property
    def is_aggregate(self) -> bool:
        return self.kind in ("array", "struct")


INT, FLOAT, VOID = CType("int", 4), CType("float", 4), CType("void", 1)


def preprocessed(sources: Files, name: str) -> dict[str, str]:
    """Each file that a step can reach, as the compiler sees it when the steps are timed."""
    units = [p for p in sources if re.fullmatch(r"src/\w+\.c", p)]
    macros = ["__GNUC__=12", f"{name.upper()}_COUNTING", f"{name.upper()}_PROFILE"]
    command = [*compiler(), "-E", "-P", "-w", "-std=c99", "-nostdinc", "-undef"]
    command += ["-Iinclude", "-Isrc", "-Istandard", *(f"-D{macro}" for macro in macros)]
    standard = {f"standard/{header}": _STANDARD.encode() for header in _STANDARD_HEADERS}
    with tempfile.TemporaryDirectory(prefix="metampc-") as scratch:
        for path, content in (sources | standard).items():
            Path(scratch, path).parent.mkdir(parents=True, exist_ok=True)
            Path(scratch, path).write_bytes(content)
        texts = {}
        for unit in units:
            done = subprocess.run([*command, unit], cwd=scratch, capture_output=True, text=True)
            if done.returncode:
                raise MetampcError(f"{unit} could not be preprocessed:\n{done.stderr[:2000]}")
            texts[unit] = _ATTRIBUTE.sub(
                lambda found: ALWAYS_INLINE * (found[1] == "always_inline"), done.stdout
            )
    return texts


def parse(path: str, text: str) -> list[Node]:
    """The declarations and functions of one file."""
    return list(CParser().parse(text, path).ext)


def walk(node: Node) -> Iterator[Node]:
    pending = [node]
    while pending:
        yield (last := pending.pop())
        pending.extend(last)


class Types:
    """The types and enumerators that one file declares."""

    def __init__(self, constant: Callable[[Node], int]) -> None:
        self._constant = constant
        self._named: dict[str, CType] = {}
        self._known: dict[int, CType] = {}
        self.enumerators: dict[str, int] = {}

    def define(self, typedef: Node) -> None:
        self._named[typedef.name] = self.of(typedef.type)

    def of(self, node: Node) -> CType:
        if id(node) not in self._known:
            self._known[id(node)] = self._build(node)
        return self._known[id(node)]

    def _build(self, node: Node) -> CType:
        match node:
            case c_ast.TypeDecl() | c_ast.Typename() | c_ast.Decl():
                return self.of(node.type)
            case c_ast.PtrDecl():
                return CType("pointer", 4, self.of(node.type), restrict="restrict" in node.quals)
            case c_ast.ArrayDecl():
                element = self.of(node.type)
                count = self._constant(node.dim) if node.dim else 0
                return CType("array", count * element.size, element)
            case c_ast.Struct() | c_ast.Union():
                return self._record(node)
            case c_ast.Enum():
                value = -1
                for entry in node.values.enumerators if node.values else ():
                    value = self._constant(entry.value) if entry.value else value + 1
                    self.enumerators[entry.name] = value
                return INT
            case c_ast.IdentifierType():
                return self._plain(node.names)
        return VOID

    def _plain(self, words: list[str]) -> CType:
        if words[0] in self._named:
            return self._named[words[0]]
        if "double" in words or words.count("long") > 1:
            raise MetampcError(f"a budget cannot count arithmetic in {' '.join(words)}")
        sizes = {"char": CType("int", 1), "short": CType("int", 2), "float": FLOAT, "void": VOID}
        return next((sizes[word] for word in words if word in sizes), INT)

    def _record(self, node: Node) -> CType:
        """A struct that is only named so far gets its members later, in the same dictionary."""
        named = self._named.setdefault(f"struct {node.name or id(node)}", CType("struct", 0))
        offset = size = 0
        for member in node.decls or ():
            kind = self.of(member.type)
            offset += -offset % (kind.size if kind.kind == "int" else 4)
            named.fields[member.name] = offset, kind
            size = max(size, offset + kind.size)
            offset = size if isinstance(node, c_ast.Struct) else 0
        if node.decls:
            object.__setattr__(named, "size", size + -size % 4)
        return named

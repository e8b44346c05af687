"""The stack that a controller needs on a 32-bit core, from the host compiler's own listing.

The deepest path does not depend on the processor, and a frame is mostly arrays, which have the
same size on both. A 64-bit host's saved registers and pointers are the larger.
"""

import re
from pathlib import Path

from metampc.codegen.firmware.calls import Function, deepest
from metampc.export import Build

_MARGIN = 1.25
"""For another compiler's choices of what to inline and to spill."""
_BELOW = {"float": 768, "double": 1024}
"""Bytes for libm's deepest routine, the reduction of a large angle, and an exception's frame."""
_GRAIN = 256

_LABEL = re.compile(r"([A-Za-z_][\w.$]*):")
_NAME = re.compile(r"[A-Za-z_][\w.$]*")
_BRANCH = re.compile(r"callq?|j[a-z]+|bl?|b\.?[a-z]{2}|tail")
_THROUGH_POINTER = re.compile(r"(notrack\s+)?(call|jmp)q?\s+\*(?!\S*@GOT)|(blr|br|jalr)\s")
_DATA = (".quad", ".xword", ".dword", ".long", ".word")


def step_stack(build: Build, compiled: Path) -> int:
    """Bytes for the deepest function of a controller, from a folder of its .s and .su files."""
    functions = _functions(sorted(compiled.glob("*.s")))
    depth = deepest(functions, functions.keys() - {k for k, f in functions.items() if f.listed})
    size = int(_MARGIN * depth.size) + _BELOW[build.precision]
    if build.facts.needs_acados or depth.unknown or not functions:
        size += build.facts.untraced_stack
    return -(-size // _GRAIN) * _GRAIN


def _frames(usage: Path) -> dict[str, int]:
    """By the function's name in C, which all its clones share."""
    frames: dict[str, int] = {}
    for line in usage.read_text("utf-8", "replace").splitlines() if usage.exists() else ():
        place, size, _ = line.split("\t")
        name = _in_c(place.rpartition(":")[2])
        frames[name] = max(frames.get(name, 0), int(size))
    return frames


def _in_c(label: str) -> str:
    return label.lstrip("_").partition(".")[0]  # macOS puts _ first; clones end in .part.0


def _functions(listings: list[Path]) -> dict[str, Function]:
    texts = {path: path.read_text("utf-8", "replace") for path in listings}
    functions: dict[str, Function] = {}
    everywhere: dict[str, str] = {}
    own: dict[Path, dict[str, str]] = {}
    for path, text in texts.items():
        frames = _frames(path.with_suffix(".su"))
        labels = (found[1] for found in map(_LABEL.match, text.splitlines()) if found)
        own[path] = {label: f"{path.stem} {label}" for label in labels if _in_c(label) in frames}
        shared = set(re.findall(r"\.globa?l\s+(\S+)", text))
        everywhere |= {label: key for label, key in own[path].items() if label in shared}
        functions |= {key: Function(it, frames[_in_c(it)]) for it, key in own[path].items()}
    for path, text in texts.items():
        _follow(text, everywhere | own[path], functions)
    return functions


def _follow(text: str, keys: dict[str, str], functions: dict[str, Function]) -> None:
    current = ""
    for line in map(str.strip, text.splitlines()):
        operation, operands = [*line.split(None, 1), "", ""][:2]
        if label := _LABEL.match(line):
            current = keys.get(label[1], current)
        elif current and _THROUGH_POINTER.match(line):
            functions[current].dispatches = True
        elif operation[:1].isalpha() or operation in _DATA:
            for key in filter(None, map(keys.get, _NAME.findall(operands))):
                if not _BRANCH.fullmatch(operation):
                    functions[key].listed = True
                elif key != current:
                    functions[current].callees.add(key)

"""The shipped examples: a folder each, with problem.py and its bundle in trained/."""

from pathlib import Path

from metampc.errors import InputError

_ROOT = Path(__file__).parent
EXAMPLES = tuple(sorted(path.parent.name for path in _ROOT.glob("*/problem.py")))


def example_folder(name: str) -> Path:
    if name not in EXAMPLES:
        raise InputError(f"there is no example {name!r}: choose from {', '.join(EXAMPLES)}")
    return _ROOT / name

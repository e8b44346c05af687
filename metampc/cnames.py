"""Users' names and text on their way into C."""

import re
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from metampc.errors import InputError

MAX_NAME_LENGTH = 48

_KEYWORDS = re.compile(
    "alignas|alignof|and|asm|auto|bool|break|case|catch|char|class|const|constexpr|continue|"
    "default|delete|do|double|else|enum|explicit|export|extern|false|float|for|friend|goto|if|"
    "inline|int|long|mutable|namespace|new|not|nullptr|operator|or|private|protected|public|"
    "register|restrict|return|short|signed|sizeof|static|struct|switch|template|this|throw|true|"
    "try|typedef|typeid|typename|typeof|union|unsigned|using|virtual|void|volatile|while|xor"
)
# NAME.h would hide a header of the C library or of the runtime, or NAME_t one of their types.
_TAKEN = re.compile(
    "assert|complex|ctype|errno|fenv|inttypes|limits|locale|math|setjmp|signal|stdarg|stdbool|"
    "stddef|stdint|stdio|stdlib|string|strings|tgmath|time|wchar|wctype|features|endian|alloca|"
    "unistd|malloc|memory|pthread|sched|size|ssize|ptrdiff|clock|timer|off|pid|id|key|mode|dev|"
    "div|fpos|int8|int16|int32|int64|uint|uint8|uint16|uint32|uint64|intptr|uintptr|intmax|"
    "uintmax|acados|blasfeo|hpipm|casadi|ocp|sim|sil|board|link|frame|main|arithmetic|backward|"
    "box_qp|feedback|forward|guard|guess|observation|matrices|model|network|penalty|policy|solver|"
    "steady|tables|tuning|weights|plant_model|search|self_test|harness|recording|terminal"
)
_PREFIX = re.compile(r"(?<![A-Za-z0-9_])(?:mpc(?=_|\.[ch]\b)|MPC(?=_))")
_C_FILE = re.compile(r"\.([ch]|ino)(\.j2)?$")
_INCLUDE = re.compile(r'#\s*include "([\w.]+)"')
_WORD = r"\b[A-Za-z]\w*[A-Za-z0-9]\b"
_STRING = r'"(?:\\.|[^"\\\n])*"'
_JINJA = r"\{\{[- ][\s\S]*?\}\}|\{%[\s\S]*?%\}"
_NOT_CODE = re.compile(rf"/\*[\s\S]*?\*/|{_JINJA}|{_STRING}")


def check_name(name: object, what: str) -> str:
    """Returns `name` if C can take it as the name of a `what`, such as "problem" or "state"."""
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise InputError(
            f"{what} name {name!r} is not one that C can take: "
            "use ASCII letters, digits and underscores, and begin with a letter"
        )
    if len(name) > MAX_NAME_LENGTH:
        raise InputError(f"{what} name {name!r} is longer than {MAX_NAME_LENGTH} characters")
    if _KEYWORDS.fullmatch(name):
        raise InputError(f"{what} name {name!r} is a keyword of C or C++: choose another")
    if what == "problem" and _TAKEN.fullmatch(name.lower()):
        raise InputError(
            f"problem name {name!r} would clash with a C header or type of that name: "
            f"choose another, such as '{name}_control'"
        )
    return name


@dataclass(frozen=True)
class _Vocabulary:
    """What the hand-written C and the templates say, under the runtime's own prefix."""

    words: frozenset[str]
    public: frozenset[str]
    """The words that callers use, and that generated code calls."""
    headers: frozenset[str]


def _words(text: str) -> set[str]:
    return set(re.findall(_WORD, _NOT_CODE.sub(" ", text)))


@cache
def _vocabulary() -> _Vocabulary:
    texts = []
    for package in ("metampc.runtime", "metampc.c_templates"):
        found = find_spec(package)  # importing the runtime would load all of it
        assert found and found.origin
        paths = Path(found.origin).parent.rglob("*")
        texts += [(p.name, p.read_text("utf-8")) for p in paths if _C_FILE.search(p.name)]
    everything = "\n".join(text for _, text in texts)
    api = "\n".join(text for file, text in texts if file in ("mpc.h", "mpc_config.h.j2"))
    called = "\n".join(text for file, text in texts if file in ("arithmetic.h", "budget.h"))
    generated = {word for word in _words(called) if word.startswith("mpc_")}
    return _Vocabulary(
        words=frozenset(_words(everything)),
        public=frozenset(_words(api) - {"MPC_H", "MPC_CONFIG_H"} | generated),
        headers=frozenset(header.lower() for header in _INCLUDE.findall(everything)),
    )


def _with_prefix(text: str, name: str) -> str:
    return _PREFIX.sub(lambda found: name if found[0] == "mpc" else name.upper(), text)


@cache
def _clashes(name: str) -> dict[str, str]:
    """Where `mpc_x` would become a word that the C has already, one of the two moves aside."""
    vocabulary, moves = _vocabulary(), {}
    for word in vocabulary.words:
        renamed = _with_prefix(word, name)
        if renamed in vocabulary.words and not _PREFIX.match(renamed) and word != renamed:
            if word not in vocabulary.public:
                moves[word] = f"{renamed}_"
            elif renamed not in vocabulary.public:
                moves[renamed] = f"{renamed}_"
    return moves


def clashing_names() -> set[str]:
    """The problem names under which `rename` has to do more than change the prefix."""
    vocabulary = _vocabulary()
    endings = {word[3:] for word in vocabulary.words if _PREFIX.match(word)}
    endings |= {header[3:] for header in vocabulary.headers if _PREFIX.match(header)}
    return {
        word[: cut.start()].lower()
        for word in vocabulary.words | vocabulary.headers
        for cut in re.finditer(r"[_.]", word)
        if word[cut.start() :] in endings and not _PREFIX.match(word)
    }


def rename(text: str, name: str, template: bool = False) -> str:
    """Turns the runtime's prefix, `mpc_` or `MPC_`, and `mpc.h` into the problem's name.

    No name clashes with the C's own: under the name `rate`, a private `rate_t` becomes `rate_t_`.
    In a `template`, Jinja's expressions are not C.
    """
    moves = _clashes(name)

    def include(found: re.Match[str]) -> str:
        header = _with_prefix(found[1], name)
        hidden = header != found[1] and header.lower() in _vocabulary().headers
        return found[0].replace(found[1], f"../include/{header}") if hidden else found[0]

    def piece(found: re.Match[str]) -> str:
        return moves.get(found[0]) or _with_prefix(found[0], name)

    kept = f"{_JINJA}|{_STRING}" if template else _STRING
    text = _INCLUDE.sub(include, text)
    if not moves:
        return _with_prefix(text, name)
    return re.sub(rf"{kept}|\b\w+(?:\.[ch]\b)?", piece, text)


def comment(text: str) -> str:
    """`text` on one line that cannot end a C comment, open one, or hide a trigraph."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)$", " ", line)

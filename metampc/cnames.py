"""Users' names and text on their way into C."""

import re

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


def rename(text: str, name: str) -> str:
    """Turns the runtime's prefix, `mpc_` or `MPC_`, and `mpc.h` into the problem's name."""
    return re.sub(
        r"(?<![A-Za-z0-9_])(?:mpc(?=_|\.[ch]\b)|MPC(?=_))",
        lambda found: name if found[0] == "mpc" else name.upper(),
        text,
    )


def comment(text: str) -> str:
    """`text` on one line that cannot end a C comment, open one, or hide a trigraph."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)|(?<=\\)$", " ", line)

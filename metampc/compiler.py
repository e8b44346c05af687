"""Finds this computer's C compiler."""

import os
import shlex
import shutil

from metampc.errors import MetampcError


def compiler() -> list[str]:
    """The host's C compiler: $CC, or the first of the usual names."""
    names = [os.environ["CC"]] if os.environ.get("CC", "").strip() else ["cc", "gcc", "clang"]
    for command in map(shlex.split, names):
        if found := shutil.which(command[0]):
            return [found, *command[1:]]
    raise MetampcError(
        f"no C compiler was found (tried {', '.join(names)}): install one, such as Debian's "
        "build-essential, or set CC"
    )

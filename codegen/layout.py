"""The sources as an export's folder holds them, where every file's name begins with the problem's.

Both include/ and src/ are on the user's include path, and one program may hold several exports.
"""

import posixpath
import re

from metampc.export import FRONT
from metampc.files.folders import Files

_INCLUDE = re.compile(rb'(?m)^(#\s*(?:include|define \w+)\s+")([\w./]+\.[ch])(?=")')


def laid_out(name: str, sources: Files) -> Files:
    """src/search.h becomes src/NAME_search.h, and so on.

    Each file includes the others by their paths from itself, so the sources compile whatever
    the include path holds.
    """
    places = {path: re.sub("^src/", f"src/{name}_", path) for path in sources}

    def with_new_includes(path: str) -> bytes:
        def redirected(found: re.Match[bytes]) -> bytes:
            for folder in (posixpath.dirname(path), "src", "include"):
                target = places.get(posixpath.normpath(f"{folder}/{found[2].decode()}"))
                if target:
                    way = posixpath.relpath(f"/{target}", posixpath.dirname(f"/{places[path]}"))
                    return found[1] + way.encode()
            return found[0]

        return _INCLUDE.sub(redirected, sources[path])

    files = {place: with_new_includes(path) for path, place in places.items()}
    files[f"src/{name}.h"] = FRONT + f'\n#include "../include/{name}.h"\n'.encode()
    return dict(sorted(files.items()))


def with_stack(name: str, sources: Files, size: int) -> Files:
    """The header also states the stack that a step needs, in bytes."""
    path = f"include/{name}_config.h"
    line = f"#define {name.upper()}_STACK_BYTES {size} /* for any one call, on a 32-bit core */\n"
    before, first, after = sources[path].partition(f"#define {name.upper()}_NX ".encode())
    assert first
    return sources | {path: before + line.encode() + first + after}

"""Running a user's problem file."""

import io
import os
import sys
import tokenize
import traceback
import types
from pathlib import Path

from metampc.errors import InputError
from metampc.problem.declaration import Problem
from metampc.spec.data import Spec

_MODULE = "__metampc_problem__"


def _explain(error: BaseException, path: Path) -> InputError:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    place = f"{path}:{frames[-1].lineno}" if frames else str(path)
    text = str(error).strip()
    if isinstance(error, InputError):
        return InputError(text if text.startswith(f"{path}:") else f"{place}: {text}")
    if isinstance(error, SyntaxError) and "(unicode error) 'utf-8'" in text:
        return InputError(f"{place}: {error.filename} is not saved as UTF-8: save it as UTF-8")
    if isinstance(error, SyntaxError) and not frames:
        place, text = f"{path}:{error.lineno or 1}", error.msg
    elif "truth value" in text:
        text = (
            "a symbol has no truth value. Use casadi.if_else, fmin or fmax instead of Python's if,"
            " min or max, and write a <= x <= b as two constraints"
        )
    first_line = text.splitlines()[0] if text else "the file ended the program"
    return InputError(f"{place}: {type(error).__name__}: {first_line}")


def _is_readable(source: bytes) -> bool:
    try:
        encoding, _ = tokenize.detect_encoding(io.BytesIO(source).readline)
        return "\0" not in source.decode(encoding)
    except (SyntaxError, UnicodeError):
        return False


def _run(path: Path) -> object:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the problem file {path}: {error.strerror}") from None
    if source[:2] in (b"\xff\xfe", b"\xfe\xff"):
        raise InputError(f"{path} is saved as UTF-16, which Python cannot run: save it as UTF-8")
    if not _is_readable(source):  # a code page cannot be told from the bytes, so none is guessed
        raise InputError(f"{path} is not saved as UTF-8, which Python needs: save it as UTF-8")
    module = types.ModuleType(_MODULE)
    module.__file__ = str(path)
    folder, loaded = os.fspath(path.resolve().parent), set(sys.modules)
    sys.modules[_MODULE] = module
    sys.path.insert(0, folder)  # so that it can import the files beside it
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        raise _explain(error, path) from error
    finally:
        sys.path.remove(folder)
        # Another problem may have other files of the same names beside it.
        for name in set(sys.modules) - loaded:
            origin = getattr(sys.modules[name], "__file__", None) or ""
            if name == _MODULE or os.path.dirname(origin) == folder:
                del sys.modules[name]
    return vars(module).get("problem")


def load_problem(path: str | Path) -> Spec:
    """Runs a Python file, and finishes the `problem` that it defines."""
    path = Path(path)
    problem = _run(path)
    if not isinstance(problem, Problem):
        found = "" if problem is None else f" (it is a {type(problem).__name__})"
        raise InputError(f"{path} defines no `problem`{found}: write problem = Problem(...) in it")
    try:
        return problem.finish()
    except InputError as error:
        raise _explain(error, path) from error

"""What a command's SOURCE can be: a bundle, a problem file or an example's name."""

from pathlib import Path

from metampc.bundle.stored import Bundle, load_bundle
from metampc.bundle.tuning import classical_tuning
from metampc.errors import InputError
from metampc.examples import EXAMPLES, example_folder
from metampc.files.folders import PathLike
from metampc.problem.file import load_problem


def load_source(source: PathLike) -> Bundle:
    """A problem file gives the classical MPC: nothing learned, the longest horizon, every step.

    source: a problem file, a bundle's folder or an example's name.
    """
    path = Path(source)
    if str(source) in EXAMPLES and not (path.is_file() or (path / "bundle.json").exists()):
        path = example_folder(str(source)) / "trained"
    if path.name == "bundle.json":
        path = path.parent
    if path.is_file():
        spec = load_problem(path)
        return Bundle(spec, classical_tuning(spec))
    if not path.exists():
        raise InputError(
            f"{source} does not exist: give a bundle, a problem file, "
            f"or one of the examples {', '.join(EXAMPLES)}"
        )
    if (path / "problem.py").exists() and not (path / "bundle.json").exists():
        raise InputError(f"{path} is no bundle: give {path / 'problem.py'}, or its trained bundle")
    return load_bundle(path)

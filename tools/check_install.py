"""Installs metampc from a wheel and from a git URL, without torch, and uses it as a newcomer does.

Usage: check_install.py [PYTHON]. Everything happens in a temporary folder, on a copy of the files
that git tracks.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = {
    key: value for key, value in os.environ.items() if not key.startswith(("PYTHON", "GIT_"))
}


def run(folder: Path, *command: str | Path, status: int = 0) -> subprocess.CompletedProcess[str]:
    print("$", *command, flush=True)
    result = subprocess.run(command, cwd=folder, env=ENVIRONMENT, capture_output=True, text=True)
    require(result.returncode == status, result.stdout + result.stderr)
    return result


def require(condition: object, message: str) -> None:
    if not condition:
        sys.exit(f"The installation check failed:\n{message}")


def snapshot(copy: Path) -> list[str]:
    """A repository of one commit that holds the work tree's tracked files."""
    listed = run(ROOT, "git", "ls-files", "-z").stdout.split("\0")
    names = [name for name in listed if (ROOT / name).is_file()]
    for name in names:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, copy / name)
    settings = ("-c", "user.name=check", "-c", "user.email=", "-c", "commit.gpgsign=false")
    run(copy, "git", "init", "--quiet")
    run(copy, "git", "add", ".")
    run(copy, "git", *settings, "commit", "--quiet", "--message", "Snapshot")
    return names


def check_content(wheel: Path, names: list[str]) -> None:
    """The wheel holds each file of the source folders, and nothing outside the one package."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    places = {folder: name.replace(".", "/") for name, folder in settings["package-dir"].items()}
    expected = {
        f"{places[top]}/{rest}"
        for top, _, rest in (name.partition("/") for name in names)
        if top in places and not Path(rest).name.startswith(".")
    }
    with zipfile.ZipFile(wheel) as archive:
        found = {name for name in archive.namelist() if ".dist-info/" not in name}
    require(found == expected, f"missing from the wheel, or stray: {sorted(found ^ expected)}")


def use(folder: Path, metampc: Path) -> None:
    folder.mkdir()
    run(folder, metampc, "doctor")
    run(folder, metampc, "init", "pendulum", "plant")
    for solver in ("acados", "riccati"):
        run(folder, metampc, "codegen", "plant/trained", "-o", solver, "--solver", solver)
        options = (solver, "--episodes", "5", "--json")
        cost = json.loads(run(folder, metampc, "evaluate", *options).stdout)["cost"]
        time = json.loads(run(folder, metampc, "bench", *options).stdout)["mean"]
        require(cost > 0 and time > 0, f"{solver} gave the cost {cost} and the time {time}")
    refusal = run(folder, metampc, "train", "plant/problem.py", "-o", "new", status=1).stderr
    require("[train]" in refusal and "Traceback" not in refusal, refusal)


def main(scratch: Path, python: str) -> None:
    copy, tools = scratch / "source", scratch / "venv" / "bin"
    names = snapshot(copy)
    run(scratch, python, "-m", "venv", "venv")
    pip = (tools / "python", "-m", "pip")
    install = (*pip, "install", "--no-compile", "-c", copy / "constraints.txt")
    run(scratch, *pip, "wheel", "--no-deps", "--wheel-dir", "dist", copy)
    (wheel,) = scratch.glob("dist/*.whl")
    check_content(wheel, names)
    for label, source in (("wheel", str(wheel)), ("git", f"git+{copy.as_uri()}")):
        run(scratch, *install, source)
        use(scratch / f"from {label}", tools / "metampc")
        run(scratch, *pip, "uninstall", "--yes", "metampc")
    print("The wheel and the git URL both install and work.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), sys.argv[1] if sys.argv[1:] else sys.executable)

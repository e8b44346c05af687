"""Running the GNU toolchain for Arm."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from metampc.errors import MetampcError

_SHOWN_LINES = 20


def run_tool(tool: str, *arguments: str | Path, job: str) -> str:
    """Runs arm-none-eabi-`tool` and gives its output. `job` completes "cannot ..." in an error."""
    program = f"arm-none-eabi-{tool}"
    if shutil.which(program) is None:
        raise MetampcError(
            f"{program} is not on the PATH: install the Arm GNU toolchain "
            "(on Debian or Ubuntu, gcc-arm-none-eabi and libnewlib-arm-none-eabi)"
        )
    done = subprocess.run(
        [program, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        env=os.environ | {"LC_ALL": "C"},
        check=False,
    )
    if done.returncode != 0:
        said = "\n".join(done.stderr.splitlines()[:_SHOWN_LINES])
        raise MetampcError(f"cannot {job}:\n{said}")
    return done.stdout


def compile_all(sources: Sequence[Path], flags: Sequence[str], folder: Path) -> list[Path]:
    """Compiles on all cores into `folder`, and gives the objects in the order of the sources."""
    folder.mkdir()

    def compile_one(number: int, source: Path) -> Path:
        output = folder / f"{number}-{source.stem}.o"
        run_tool("gcc", *flags, "-c", source, "-o", output, job=f"compile {source.name}")
        return output

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, range(len(sources)), sources))

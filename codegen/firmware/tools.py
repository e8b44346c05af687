"""Running the GNU toolchain for Arm."""

import os
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from pathlib import Path

from metampc.errors import MetampcError
from metampc.progress import Progress, silent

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


def compile_all(
    sources: Sequence[Path], flags: Sequence[str], folder: Path, progress: Progress = silent
) -> list[Path]:
    """Compiles on all cores into `folder`, and gives the objects in the order of the sources.

    `progress` hears the bytes of source that are done, at least once a second.
    """
    folder.mkdir()
    objects = [folder / f"{number}-{source.stem}.o" for number, source in enumerate(sources)]
    sizes = [source.stat().st_size for source in sources]
    pool = ThreadPoolExecutor(os.cpu_count())

    def compile_one(source: Path, output: Path) -> None:
        run_tool("gcc", *flags, "-c", source, "-o", output, job=f"compile {source.name}")

    try:
        largest_first = sorted(zip(sizes, sources, objects, strict=True), reverse=True)
        jobs = {pool.submit(compile_one, *paths): size for size, *paths in largest_first}
        pending = set(jobs)
        while pending:
            progress("Compiling", sum(sizes) - sum(jobs[job] for job in pending), sum(sizes))
            done, pending = wait(pending, timeout=1, return_when=FIRST_COMPLETED)
            for finished in done:
                finished.result()
    finally:
        pool.shutdown(cancel_futures=True)
    progress("Compiling", sum(sizes), sum(sizes))
    return objects

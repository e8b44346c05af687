"""The worst step of a report's controller, on an emulated board."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from metampc.bundle.stored import Bundle
from metampc.commands.exports import codegen
from metampc.commands.on_board import bench_board
from metampc.errors import MetampcError
from metampc.export import MANIFEST, Build
from metampc.files.folders import PathLike
from metampc.progress import Progress
from metampc.report.content import OnBoard

USUAL_BOARD = "stm32f405"
_TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm")
_EPISODES = 8


def time_on_board(
    source: PathLike,
    bundle: Bundle,
    build: Build,
    board: PathLike | None,
    episodes: tuple[PathLike | None, int, int],
    progress: Progress,
) -> OnBoard | str:
    """`episodes` are the report's scenarios, count and seed. Without a `board` the usual one is
    tried, and a text says why if it cannot be. A board that was asked for must work."""
    if board is None and build.facts.needs_acados:
        return f"{build.solver} is too large for the usual board."
    if board is None and (missing := [tool for tool in _TOOLS if not shutil.which(tool)]):
        return f"That needs {' and '.join(missing)}: see “metampc doctor”."
    scenarios, count, seed = episodes
    try:
        with TemporaryDirectory() as folder:
            export = source
            if not Path(source, MANIFEST).is_file():
                progress("Generating", 0, 0)
                export = codegen(bundle, Path(folder, "export"), build.solver).path
            found = bench_board(
                export,
                board or USUAL_BOARD,
                scenarios=scenarios,
                episodes=min(count, _EPISODES),
                seed=seed,
                progress=progress,
            )
    except MetampcError as error:
        if board is not None:
            raise
        return f"On {USUAL_BOARD}: {str(error).splitlines()[0]}"
    assert found.target.deadline
    return OnBoard(found.target.board, found.episodes, found.mean, found.target.deadline)

"""Measures speed and memory: `make bench`, or `python benchmarks/run.py SECTION...`.

Times on the host mean something only as ratios within one run. Figures from QEMU repeat exactly.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from horizons import against_horizon
from learned import learned_against_classical
from linear import linear_plants
from on_target import on_emulated_target
from setting import Setting, machine
from solvers import against_peers
from tables import against_table_size

from metampc.errors import MetampcError

SECTIONS: dict[str, Callable[[Setting], None]] = {
    "solvers": against_peers,
    "learned": learned_against_classical,
    "horizon": against_horizon,
    "target": on_emulated_target,
    "linear": linear_plants,
    "tables": against_table_size,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"{', '.join(SECTIONS)}; by default all")
    add("--scenarios", type=Path, metavar="FILE", help="the pendulum's episodes, instead of drawn")
    add("--episodes", type=int, metavar="N", help="how many to draw, or to take from the file")
    add("--seed", type=int, default=0, help="of the drawn episodes")
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}: choose from {', '.join(SECTIONS)}")
    with tempfile.TemporaryDirectory(prefix="metampc-") as folder:
        setting = Setting(Path(folder), options.scenarios, options.episodes, options.seed)
        try:
            setting.episodes("pendulum")  # refuses bad options before anything is built
            print(machine())
            for name in options.sections or SECTIONS:
                SECTIONS[name](setting)
        except MetampcError as error:
            print(f"error: {error}", file=sys.stderr)
            return error.exit_status
        except KeyboardInterrupt:
            return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())

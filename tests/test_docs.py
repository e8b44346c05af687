"""Runs the manual.

Each page gets an empty folder. A block whose first line names a file is saved under that name, and
`sh` and `python` blocks are run in order. Long work is cut short by `--steps`. Commands that need a
chip or a cluster are indented in the docs, not fenced; `make` and `pip` are left to .ci/run.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|c)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"(?:#|/\*) (\w+\.(?:py|c))(?: \*/)?\n")
ARM_TOOLS = ("arm-none-eabi-gcc", "qemu-system-arm")


def shortened(script):
    lines = [line for line in script.splitlines() if not re.match(r"make |pip |\. ", line)]
    if not os.environ.get("CI") and not all(map(shutil.which, ARM_TOOLS)):
        lines = [line for line in lines if "--board" not in line]
    script = re.sub(r" --steps \S+", "", "\n".join(lines))
    script = script.replace("metampc study ", "metampc study --steps 2000 --seeds 1 --episodes 8 ")
    return script.replace("metampc train ", "metampc train --steps 5000 ")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_documented_commands_run(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for language, text in BLOCK.findall(page.read_text()):
        if named := FILE_NAME.match(text):
            (tmp_path / named[1]).write_text(text)
        elif language != "c":
            command = ["sh", "-ec", shortened(text)] if language == "sh" else ["python", "-c", text]
            result = subprocess.run(
                command, cwd=tmp_path, env=environment, capture_output=True, text=True
            )
            assert result.returncode == 0, text + result.stdout + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]

import inspect
import os
import pty
import re
import shlex
import signal
import subprocess
import sys
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from metampc import __version__, commands
from metampc.cli.app import COMMANDS, app
from metampc.extras import EXTRAS

METAMPC = [sys.executable, "-m", "metampc"]


@pytest.mark.parametrize("name", [command.__name__ for command in COMMANDS])
def test_each_command_has_examples_that_parse_and_a_function(run, name):
    examples = re.findall(r"^ +metampc (.*)", run(name, "--help").out, re.MULTILINE)
    assert examples
    for example in examples:
        first, *rest = shlex.split(example)
        assert first == name
        typer.main.get_command(app).commands[name].make_context(name, rest)
    assert callable(getattr(commands, name))


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.__name__)
def test_each_parameter_of_a_function_is_an_option(command):
    offered = inspect.signature(command).parameters.keys() - {"as_json"}
    function = getattr(commands, command.__name__)
    assert offered == inspect.signature(function).parameters.keys() - {"progress"}


def test_an_interrupted_training_says_how_to_go_on(run, monkeypatch):
    monkeypatch.setattr(commands, "train", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    outcome = run("train", "pendulum", "-o", "nowhere")
    assert outcome.status == 130
    assert "--resume" in outcome.err


def test_starting_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "metampc", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout == f"metampc {__version__}\n"
    loaded = set(re.findall(r"\| +(\w+)$", result.stderr, re.MULTILINE))
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "casadi", "onnx", "torch", "cffi"}


def test_each_last_line_is_the_next_command(run, lag_problem, tmp_path):
    folder = tmp_path / "[bold]it's $HOME"
    words = ["codegen", lag_problem, "-o", folder, "--solver", "riccati", "--every", 3]
    for following in ("evaluate", "bench", "firmware"):
        outcome = run(*words)
        assert outcome.status == 0, outcome.err
        assert str(folder) in outcome.out
        _, _, *words = shlex.split(outcome.out.splitlines()[-1])
        assert words[:2] == [following, str(folder)]


def test_what_a_problem_file_prints_stays_out_of_the_results(lag_problem, tmp_path):
    words = ["codegen", lag_problem, "-o", tmp_path, "--solver", "riccati", "--every", "3"]
    result = subprocess.run([*METAMPC, *words], capture_output=True, text=True, check=True)
    assert "from" not in result.stdout
    assert sorted(result.stderr.splitlines()) == ["from C", "from Python", "from the descriptor"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("frobnicate", "No such command"),
        ("init pendulum", "Missing argument"),
        ("init [red]nothing new", "'[red]nothing'"),
        ("codegen missing.py -o new", "missing.py does not exist"),
        ("codegen {problem} -o new --solver osqp", "osqp"),
        ("codegen {problem} -o new --every 0", "--every"),
        ("codegen {problem} -o new --horizon 9", "from 1 to 8"),
        ("codegen {problem} -o new --horizons 2,x", "whole numbers"),
        ("codegen {problem} -o new --horizon-onnx {problem}", "not an ONNX file"),
        ("codegen {problem} -o {problem}", "is not a folder"),
        ("train {problem} -o new --tune everything", "'everything'"),
        ("evaluate .", "is not an export"),
        ("evaluate {export} --episodes 0 --json", "--episodes"),
        ("evaluate {export} --seed -1", "--seed"),
        ("evaluate {export} --scenarios missing.csv", "cannot read missing.csv"),
        ("evaluate {export} --traces .", "is a folder"),
        ("bench {export} --port somewhere", "need --board"),
        ("bench {export} --board abacus", "no board 'abacus'"),
        ("firmware {export} --board abacus", "no board 'abacus'"),
        ("flash {export} --board abacus", "no board 'abacus'"),
        ("pil {export} --board abacus", "no board 'abacus'"),
    ],
)
def test_bad_input_gives_a_message_and_status_2(
    run, lag_problem, lag_export, tmp_path, monkeypatch, line, message
):
    monkeypatch.chdir(tmp_path)
    outcome = run(*(word.format(problem=lag_problem, export=lag_export) for word in line.split()))
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert not os.listdir()


def test_a_missing_compiler_fails_the_job_and_doctor_says_what_to_do(run, lag_export, monkeypatch):
    def findings():
        return {entry["name"]: entry for entry in run("doctor", "--json").json["findings"]}

    assert findings()["C compiler"]["present"]
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("ACADOS_SOURCE_DIR", str(lag_export))
    outcome = run("evaluate", lag_export)
    assert outcome.status == 1
    assert "no C compiler" in outcome.err
    found, text = findings(), run("doctor").out
    for name in ("C compiler", "acados", "arm-none-eabi-gcc", "qemu-system-arm"):
        assert not found[name]["present"]
        assert found[name]["remedy"] in text


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setattr(commands, "doctor", lambda: __import__("matplotlib"))
    outcome = run("doctor")
    assert outcome.status == 1
    assert "metampc[report]" in outcome.err
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert {*EXTRAS, "dev"} == project["optional-dependencies"].keys()


def test_ctrl_c_ends_quietly(tmp_path):
    slow = tmp_path / "slow.py"
    slow.write_text("import time\nprint('waiting', flush=True)\ntime.sleep(60)\n")
    command = [*METAMPC, "codegen", slow, "-o", tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert process.stderr.readline() == "waiting\n"
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("interrupted\n", 130)
    assert os.listdir(tmp_path) == ["slow.py"]


@pytest.mark.parametrize("option", ["--version", "--help"])
def test_a_closed_pipe_ends_quietly(option):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        result = subprocess.run([*METAMPC, option], stdout=pipe, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (1, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux")
def test_output_to_a_full_disk_gives_one_message():
    with open("/dev/full", "wb") as full:
        result = subprocess.run([*METAMPC, "--version"], stdout=full, stderr=subprocess.PIPE)
    assert (result.returncode, result.stderr) == (1, b"error: No space left on device\n")


def test_progress_shows_on_a_terminal_only(run, lag_export):
    assert run("bench", lag_export).err == ""
    screen, terminal = pty.openpty()
    command = [*METAMPC, "bench", lag_export, "--json"]
    environment = os.environ | {"TERM": "xterm", "TTY_COMPATIBLE": "1"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as job:
        os.close(terminal)
        shown = b""
        with suppress(OSError):  # Linux's way of saying that the terminal has closed
            while data := os.read(screen, 4096):
                shown += data
        assert job.stdout.read().startswith(b"{")
    os.close(screen)
    assert re.search(rb"Timing.*%.* left", shown)

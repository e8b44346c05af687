"""Real processes, and a real Dask cluster on 127.0.0.1."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from distributed import Client
from studies import contents, has_ended, quick_compiles, wait_for, workers_of, write_problem

from metampc import InputError, MetampcError, commands
from metampc.commands import studies
from metampc.studies.results import load_study
from metampc.training.study import cluster as study_cluster
from metampc.training.study.job import run_job

__all__ = ["quick_compiles"]

SURFACE = {"experiments": "surface", "episodes": 8}


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return write_problem(tmp_path_factory.mktemp("trolley"))


def command(problem, folder, *words):
    return [sys.executable, "-m", "metampc", "study", problem, "-o", folder, *map(str, words)]


def test_a_process_that_dies_takes_only_its_job(problem, tmp_path):
    killed = []

    def kill_one(phase, done, total):
        if done and not killed:
            killed.extend(workers_of())
            killed[0].kill()

    with pytest.raises(MetampcError, match=r"1 of \d+ jobs failed(.|\n)*its process died"):
        commands.study(problem, tmp_path, **SURFACE, workers=1, progress=kill_one)
    assert len(killed) == 1
    assert not workers_of()
    before = load_study(tmp_path)
    assert len({name.partition("-")[2] for name in before.missing}) == 1
    words = command(problem, tmp_path, "--experiments", "surface", "--episodes", 8, "--json")
    after = json.loads(subprocess.run(words, capture_output=True, check=True).stdout)
    assert not after["missing"]
    cells = len(before.experiments[0].cells) + len(before.missing)
    assert len(after["experiments"][0]["cells"]) == cells


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_command(problem, tmp_path, ending):
    words = command(problem, tmp_path, "--experiments", "default", "--workers", 1, "--episodes", 2)
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as study:
        try:
            wait_for((tmp_path / "episodes/evaluation/every1-horizon6.json").exists)
            workers = wait_for(lambda: workers_of(study.pid))
            assert workers[0].environ()["OMP_NUM_THREADS"] == "1"
        finally:
            study.send_signal(ending)
        said = study.stderr.read()
    wait_for(lambda: all(map(has_ended, workers)))
    if ending == signal.SIGINT:
        assert study.returncode == 130
        assert said == "interrupted. Finished jobs are kept: to go on, repeat the command\n"
        assert len(load_study(tmp_path).missing) == 5


@pytest.fixture
def dask(tmp_path):
    """Starts `dask` with a cache and a working folder of its own."""

    def end(process):
        with process, suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    def start(name, *words):
        home = tmp_path / name
        home.mkdir()
        own = {"METAMPC_CACHE": str(home / "cache"), "DASK_TEMPORARY_DIRECTORY": str(home)}
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *local],
            cwd=home,
            env=os.environ | own | {"OMP_NUM_THREADS": "1"},
            start_new_session=True,
        )
        stack.callback(end, process)
        return process

    with ExitStack() as stack:
        yield start


def test_a_cluster_that_loses_a_worker_gives_the_local_results(
    problem, tmp_path, dask, monkeypatch
):
    contact = tmp_path / "scheduler/contact.json"
    dask("scheduler", "scheduler", "--port", "0", "--scheduler-file", contact)
    wait_for(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]
    options = {"experiments": "ablations,surface", "episodes": 8, "steps": 40, "seeds": 1}
    with monkeypatch.context() as patch, pytest.raises(MetampcError, match="has no worker"):
        patch.setattr(study_cluster, "WORKER_SECONDS", 0.2)
        commands.study(problem, tmp_path / "remote", **options, scheduler=address)
    workers = {
        name: dask(name, "worker", address, "--name", name, "--nthreads", "1", "--no-nanny")
        for name in ("first", "second")
    }
    killed = []
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=180)
        names = {at: found["name"] for at, found in client.scheduler_info()["workers"].items()}

        def kill_a_busy_one(phase, done, total):
            if done and not killed:
                busy = wait_for(lambda: [at for at, jobs in client.processing().items() if jobs])
                killed.append(workers[names[busy[0]]])
                os.killpg(killed[0].pid, signal.SIGKILL)

        commands.study(
            problem, tmp_path / "remote", **options, scheduler=address, progress=kill_a_busy_one
        )
    assert killed[0].wait() == -signal.SIGKILL
    assert list(tmp_path.glob("*/cache/libraries/*.so"))
    monkeypatch.setattr(studies, "run_locally", lambda jobs, count: ((j, run_job(j)) for j in jobs))
    commands.study(problem, tmp_path / "local", **options)
    assert contents(tmp_path / "remote") == contents(tmp_path / "local")


def test_an_unreachable_scheduler_is_a_clear_error(problem, tmp_path, monkeypatch):
    monkeypatch.setattr(study_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(MetampcError, match=f"cannot reach a Dask scheduler at {address}"):
            commands.study(problem, tmp_path / "study", scheduler=address)
    for faulty in ("", "tcp://127.0.0.1:port", "pigeon://127.0.0.1:1"):
        with pytest.raises(InputError, match="tcp://HOST:PORT"):
            commands.study(problem, tmp_path / "study", scheduler=faulty)
    assert not (tmp_path / "study").exists()

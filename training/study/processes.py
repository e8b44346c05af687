"""Runs jobs in local processes. As a program, this module is one of those processes.

A `ProcessPoolExecutor` would fail every job when one process dies, leave compilers running after
Ctrl-C, and run the caller's script again in each process. loky cures only the last two, and its
processes outlive a parent that is killed.
"""

import os
import signal
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe, wait

from metampc.training.study.job import Delivery, Job, run_job

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _Worker:
    """A process in a group of its own, which holds the compilers that it starts."""

    def __init__(self) -> None:
        self.connection, theirs = Pipe()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=os.environ | _ONE_THREAD,
                start_new_session=True,
            )

    def end(self) -> int:
        """Gives its exit status."""
        with self._process, self.connection, suppress(ProcessLookupError, PermissionError):
            if self._process.returncode is None:
                os.killpg(self._process.pid, signal.SIGKILL)
        return self._process.returncode


def run_locally(jobs: Sequence[Job], count: int) -> Generator[tuple[Job, Delivery], None, None]:
    """Each job with its delivery, as they end. Closing the generator ends every process."""
    waiting, workers = deque(jobs), list[_Worker]()
    busy: dict[_Worker, Job] = {}
    try:
        while waiting or busy:
            while len(workers) < min(count, len(waiting) + len(busy)):
                workers.append(_Worker())
            for worker in workers:
                if waiting and worker not in busy:
                    busy[worker] = waiting.popleft()
                    with suppress(OSError):  # Its death shows below.
                        worker.connection.send(busy[worker])
            ready = wait([worker.connection for worker in busy])
            for worker in [worker for worker in busy if worker.connection in ready]:
                try:
                    delivery = worker.connection.recv()
                except (EOFError, OSError):
                    delivery = Delivery(error=f"its process died with status {worker.end()}")
                    workers.remove(worker)
                yield busy.pop(worker), delivery
    finally:
        for worker in workers:
            worker.end()


def _end_with_parent() -> None:
    """Standard input closes however the parent ends, even by SIGKILL."""
    os.read(0, 1)
    os.killpg(os.getpid(), signal.SIGKILL)


def _serve(connection: "Connection[Delivery, Job]") -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            connection.send(run_job(connection.recv()))


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))

"""Runs jobs on a Dask cluster. Its scheduler gives a lost worker's jobs to the others."""

import asyncio
import logging
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager

from distributed import Client, as_completed, comm

from metampc.errors import InputError, MetampcError
from metampc.training.study.job import Delivery, Job, run_job

CONNECT_SECONDS = 10
WORKER_SECONDS = 120
"""How long to wait for a first worker."""


def _worth_showing(record: logging.LogRecord) -> bool:
    """A client that is closed while it seeks a lost scheduler logs that as a traceback."""
    return not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)


async def _knock(address: str) -> None:
    """A client that fails to connect can block a later thread, when it is collected there."""
    connection = await comm.connect(address, timeout=CONNECT_SECONDS)
    await connection.close()


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """A client of the scheduler at `address`, once that has a worker."""
    form = "tcp://HOST:PORT"
    if not address.strip():  # Dask would take one from its configuration, or start a cluster.
        raise InputError(f"--scheduler takes an address, as in {form}")
    try:
        with ThreadPoolExecutor(1) as thread:  # this one may be running an event loop already
            thread.submit(asyncio.run, _knock(address.strip())).result()
        client = Client(address.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(f"{address!r} is not a scheduler's address ({form}): {error}") from error
    except (OSError, RuntimeError) as error:
        raise MetampcError(
            f"cannot reach a Dask scheduler at {address}: {error}. Start one with "
            "`dask scheduler`, or leave out --scheduler to work in local processes"
        ) from error
    logging.getLogger("distributed.client").addFilter(_worth_showing)
    with client:
        try:
            client.wait_for_workers(1, timeout=WORKER_SECONDS)
        except TimeoutError as error:
            raise MetampcError(
                f"the scheduler at {address} has no worker: start some with `dask worker {address}`"
            ) from error
        yield client


def run_on_cluster(
    jobs: Sequence[Job], client: Client
) -> Generator[tuple[Job, Delivery], None, None]:
    """Each job with its delivery, as they end."""
    futures = {
        client.submit(run_job, job, pure=False, priority=-place): job
        for place, job in enumerate(jobs)
    }
    for future in as_completed(list(futures), loop=client.loop):
        try:
            delivery = future.result()
        except CancelledError:
            delivery = Delivery(error="the connection to the scheduler was lost")
        except Exception as error:  # It killed several workers, or they lack metampc.
            delivery = Delivery(error=f"the cluster could not run it: {error!r}")
        job = futures.pop(future)
        future.release()  # or a worker's death would have it computed again
        yield job, delivery

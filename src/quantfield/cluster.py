"""Connecting to a Dask cluster, and checking that it can do our work."""

from __future__ import annotations

import logging
import threading
import warnings
import weakref
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import Any

from quantfield import __version__
from quantfield.errors import ComputationError, InputError, require_extra
from quantfield.parallel import thread_count

CONNECT_SECONDS = 4.0
WORKER_SECONDS = 8.0

_checked: weakref.WeakSet[Any] = weakref.WeakSet()


@contextmanager
def connect(scheduler: str | None) -> Iterator[Any]:
    """Yield a checked client for an address, for "local" worker processes, or None for None."""
    if scheduler is None:
        yield None
        return
    distributed = require_extra("distributed", "cluster")
    with ExitStack() as stack:
        if scheduler == "local":
            client = distributed.Client(stack.enter_context(local_cluster(thread_count())))
        else:
            client = _reach(distributed, scheduler)
        stack.enter_context(client)
        check_client(client)
        try:
            yield client
        except (
            distributed.KilledWorker,
            CancelledError,
            distributed.comm.CommClosedError,
        ) as error:
            raise ComputationError(
                "The Dask cluster lost its scheduler, or its workers kept dying. Check their logs "
                "and their memory, then repeat the command."
            ) from error


def local_cluster(workers: int) -> Any:
    """Single-threaded worker processes that listen on loopback only, with no dashboard."""
    return require_extra("distributed", "cluster").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        # Dask serves status pages even with no dashboard, by default on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )


def _reach(distributed: Any, address: str) -> Any:
    if ":" not in address:
        raise InputError(
            f"{address!r} is not a scheduler's address. Give one like tcp://HOST:8786, or local."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResourceWarning)
            return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address that `dask scheduler` "
            "printed, or use --scheduler local."
        ) from error


def check_client(client: Any) -> None:
    """Refuse, within seconds, a client with no workers or with another quantfield on them."""
    if not isinstance(client, require_extra("distributed", "cluster").Client):
        raise InputError(
            f"client must be a dask.distributed Client, not {client!r:.60}. "
            "Make one with Client(address)."
        )
    if client.status != "running":
        raise InputError("The Dask client is closed or has lost its scheduler. Make a new one.")
    if client in _checked:
        return
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            "The Dask scheduler has no workers. Start some with `dask worker ADDRESS`, "
            "then try again."
        ) from None
    for worker, version in _worker_versions(client).items():
        if version != __version__:
            has = f"quantfield {version}" if version else "no quantfield"
            raise InputError(
                f"The Dask worker {worker} has {has}, and this is quantfield {__version__}. "
                "Install the same version on every worker, and restart them."
            )
    _checked.add(client)


def _worker_versions(client: Any) -> dict[str, str | None]:
    # A nested function is sent by value, so it runs even on a worker that lacks quantfield.
    def version() -> str | None:
        try:
            return str(__import__("quantfield").__version__)
        except ImportError:
            return None

    answers: list[dict[str, Any]] = []

    def ask() -> None:
        answers.append(client.run(version, on_error="return"))

    # `run` has no time limit of its own, and waits for ever on a frozen worker.
    asking = threading.Thread(target=ask, daemon=True)
    asking.start()
    asking.join(WORKER_SECONDS)
    if not answers:
        raise InputError("The Dask workers do not answer. Restart them, then try again.")
    # A worker that has just died is the scheduler's to replace.
    return {w: answer for w, answer in answers[0].items() if not isinstance(answer, OSError)}

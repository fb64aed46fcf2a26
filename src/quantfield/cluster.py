"""Connecting to a Dask cluster, and checking that it can do our work."""

from __future__ import annotations

import logging
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from quantfield import __version__
from quantfield.errors import ComputationError, InputError, require_extra
from quantfield.threads import thread_count
from quantfield.wording import option

CONNECT_SECONDS = 3.0
WORKER_SECONDS = 8.0
ANSWER_SECONDS = 20.0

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
        # Ctrl-C reaches the whole process group. This process alone should act on it.
        preload=["import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"],
    )


def _reach(distributed: Any, address: str) -> Any:
    if ":" not in address:
        raise InputError(
            f"{address!r} is not a scheduler's address. Give one like tcp://HOST:8786, or local."
        )
    make = partial(distributed.Client, address, timeout=CONNECT_SECONDS, set_as_default=False)
    try:
        return _within(CONNECT_SECONDS + 1, make)
    except Exception as error:  # Whatever else listens at that port can answer with anything.
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address that `dask scheduler` "
            f"printed, or use {option('scheduler', 'local')}."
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

    try:
        answers = _within(ANSWER_SECONDS, partial(client.run, version, on_error="return"))
    except TimeoutError:
        raise InputError("The Dask workers do not answer. Restart them, then try again.") from None
    # A worker that has just died is the scheduler's to replace.
    return {w: answer for w, answer in answers.items() if not isinstance(answer, OSError)}


def _within(seconds: float, call: Callable[[], Any]) -> Any:
    """Give up on a call after a time. Dask waits for ever on a peer that accepts and is silent."""
    outcome: Future[Any] = Future()

    def run() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome.result(seconds)

"""Worker processes on loopback give the local results, also when one of them is killed."""

import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray

import quantfield as qf
from quantfield import cluster

distributed = pytest.importorskip("distributed")

# Enough to compile the sampler on a busy machine.
PATIENCE_SECONDS = 300


@pytest.fixture(scope="module")
def client():
    with cluster.local_cluster(2) as workers, distributed.Client(workers) as client:
        yield client


@pytest.fixture(autouse=True)
def watchdog():
    """Dask waits without limit for a worker that never comes back, so fail rather than stall."""
    if not hasattr(signal, "SIGALRM") or threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("The workers did not finish."))
    signal.alarm(PATIENCE_SECONDS)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)


@pytest.fixture
def killer(client):
    """A progress function that kills one of this test's workers early in the work."""
    try:
        client.wait_for_workers(2, timeout=20)
    except TimeoutError:  # Now and then Dask does not restart an earlier test's victim.
        client.cluster.scale(len(client.cluster.worker_spec) + 1)
        client.wait_for_workers(2, timeout=PATIENCE_SECONDS)
    victims = [min(client.run(os.getpid).values())]

    def kill_once(label, done, total):
        if victims and done > 0:
            os.kill(victims.pop(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    yield kill_once
    assert not victims


def tasks_run(client):
    def count(dask_scheduler):
        return dask_scheduler.n_tasks

    return client.run_on_scheduler(count)


@pytest.fixture(autouse=True)
def workers_are_used(request):
    if "killer" not in request.fixturenames:
        yield
        return
    client = request.getfixturevalue("client")
    before = tasks_run(client)
    yield
    assert tasks_run(client) > before + 1


def test_tiles(fit, client, killer):
    local = fit.grid(cell=4, exceed=30)
    spread = fit.grid(cell=4, exceed=30, client=client, progress=killer)
    xarray.testing.assert_identical(spread, local)


def test_folds(fit, samples, client, killer):
    spread = qf.validate(
        fit.model, samples, folds=8, baseline=False, client=client, progress=killer
    )
    local = qf.validate(fit.model, samples, folds=8, baseline=False)
    pd.testing.assert_frame_equal(spread.predictions, local.predictions, check_exact=True)


def test_neighbour_likelihood(client, killer):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 100, (2, 9000))
    data = pd.DataFrame({"x": x, "y": y, "z": np.sin(x / 9) + rng.normal(0, 0.3, len(x))})
    model = qf.Kriging("z", family="gaussian", kernel="exponential", transform="none", neighbors=8)
    local, spread = model.fit(data), model.fit(data, client=client, progress=killer)
    np.testing.assert_array_equal(*(f.predict(data[:50]).quantile(0.9) for f in (spread, local)))


def test_chains(samples, client, killer):
    model = qf.JointQR("z ~ height", ess=100)
    local = model.fit(samples, seed=1)
    spread = model.fit(samples, seed=1, client=client, progress=killer)
    pd.testing.assert_frame_equal(spread.coefficients(0.5), local.coefficients(0.5))


def test_the_local_cluster_listens_on_loopback_only(client):
    processes = [psutil.Process(), *map(psutil.Process, client.run(os.getpid).values())]
    sockets = [s for process in processes for s in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_another_version_on_the_workers_is_refused(fit, client, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "99.0")
    with (
        distributed.Client(client.scheduler.address, set_as_default=False) as second,
        pytest.raises(qf.InputError, match="has quantfield .* this is quantfield 99.0"),
    ):
        fit.grid(client=second)
    with pytest.raises(qf.InputError, match="closed"):
        fit.grid(client=second)


def test_a_scheduler_that_does_not_answer_or_has_no_workers(monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        for _ in ("refusing", "accepting"):
            with pytest.raises(qf.InputError, match="No Dask scheduler"), cluster.connect(address):
                pass
            silent.listen()
    monkeypatch.undo()
    monkeypatch.setattr(cluster, "WORKER_SECONDS", 0.3)
    with (
        cluster.local_cluster(0) as empty,
        pytest.raises(qf.InputError, match="no workers"),
        cluster.connect(empty.scheduler_address),
    ):
        pass


def test_one_fit_maps_from_several_threads_at_once(fit):
    with ThreadPoolExecutor(3) as pool:
        grids = list(pool.map(lambda _: fit.grid(cell=10), range(3)))
    for grid in grids:
        xarray.testing.assert_identical(grid, fit.grid(cell=10))


@pytest.mark.filterwarnings("ignore::quantfield.Notice")
def test_a_model_in_time_and_its_maps_are_the_local_ones(client):
    generator = np.random.default_rng(0)
    sites = pd.DataFrame(generator.uniform(0, 1000, (8, 2)), columns=["x", "y"])
    data = sites.merge(pd.DataFrame({"day": range(20)}), how="cross")
    data["z"] = np.sin(data["x"] / 400 - data["day"] / 2) + generator.normal(0, 0.3, len(data))
    model = qf.Kriging("z", time="day", family="gaussian", transform="none", neighbors=40)
    span = {"cell": 200, "fixed": {"day": "18..21"}}
    there = model.fit(data, client=client).grid(client=client, **span)
    xarray.testing.assert_identical(there, model.fit(data).grid(**span))

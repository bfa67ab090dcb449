import os
import threading
import time

import numpy as np
import psutil
import pytest
from pandas.testing import assert_frame_equal

from bayesjax import BayesjaxWarning, studies
from bayesjax.cli import main
from tests.studies.normal_mean import simulate, sweep

distributed = pytest.importorskip("distributed")
LOCAL = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
}


@pytest.fixture(scope="module")
def client():
    import dask

    with (
        dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}),
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOCAL) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.newest
def test_a_worker_whose_code_differs_is_refused(client, tmp_path):
    here = os.getpid()

    def stale_on_workers(key, n, shift):
        return simulate(key, n, shift) + (os.getpid() != here)

    with pytest.raises(ValueError, match=r"A worker's rows .* differ"):
        sweep(stale_on_workers, client=client, out=tmp_path)
    assert not list(tmp_path.glob("*.parquet"))


@pytest.mark.filterwarnings("ignore:The outputs do not depend on the key")
@pytest.mark.newest
def test_a_closure_keeps_its_precision_on_the_workers(client, x64):
    import jax.numpy as jnp

    tiny = jnp.array([1 + 1e-12])
    study = sweep(lambda key: tiny, lambda y: {"y": y[0]}, grid=None, client=client)
    np.testing.assert_array_equal(study.table["y"], 1 + 1e-12)


def test_a_worker_killed_mid_run_costs_no_rows(client, tmp_path):
    worker = psutil.Process(min(client.run(os.getpid).values()))
    assert worker in psutil.Process().children(recursive=True)
    files_at_kill, over = [], threading.Event()

    def kill_once_started():
        while len(list(tmp_path.glob("*.parquet"))) < 3 and not over.is_set():
            time.sleep(0.005)
        worker.kill()
        files_at_kill.append(len(list(tmp_path.glob("*.parquet"))))

    killer = threading.Thread(target=kill_once_started)
    killer.start()
    try:
        study = sweep(client=client, out=tmp_path, replicates=40_960, chunk_size=4096)
    finally:
        over.set()
        killer.join()
    assert files_at_kill[0] < 20
    found, expected = (run.table.drop(columns="ends") for run in (study, sweep(replicates=40_960)))
    assert_frame_equal(found, expected, check_exact=True)


def test_a_cluster_with_no_workers_says_so(monkeypatch):
    monkeypatch.setattr("bayesjax.studies._sweep.schedule._POLL", 0.01)
    with (
        distributed.LocalCluster(n_workers=0, **LOCAL) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        pytest.raises(BayesjaxWarning, match="has no workers"),
    ):
        sweep(client=client)


def test_ordinary_python_runs_on_the_workers(client):
    def where(y, **_):
        return {"mean": np.mean(np.asarray(y)), "process": os.getpid()}

    found = sweep(analyse=where, host=True, client=client, replicates=5).table
    assert set(found["process"]) <= set(client.run(os.getpid).values())
    np.testing.assert_allclose(found["mean"], sweep(replicates=5).table["mean"], rtol=1e-12)


def test_something_other_than_a_client_is_refused():
    with pytest.raises(TypeError, match=r"must be a dask\.distributed\.Client"):
        sweep(client=object())


def test_the_command_runs_on_the_scheduler_that_it_is_given(client, monkeypatch, capsys):
    def quick_study(name, *, replicates, client):
        assert client.scheduler.address == address
        return sweep(replicates=replicates, client=client)

    address = client.scheduler.address
    monkeypatch.setattr(studies, "run_study", quick_study)
    assert main(["sweep", "--example", "gev", "--scheduler", address]) == 0
    assert "200 replicates in 2 cells" in capsys.readouterr().out

"""A cluster that cannot give the right answer says so, and nobody waits for it for ever."""

import os

import pytest

import lattice as lt
from lattice.sweeps import _cluster

pytestmark = pytest.mark.slow


def sweep_on(client):
    return lt.sweep(lt.Simulation(lt.JansenRit(), initial="zero"), 0.01, B=[22, 23, 24], backend="numpy", client=client)


@pytest.fixture
def cluster():
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=3, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        yield cluster


def test_a_worker_with_another_version_is_refused_and_a_cluster_without_workers_ends(cluster, monkeypatch):
    from distributed import Client

    def set_version(number):
        from lattice import _version

        _version.VERSION = number

    with pytest.raises(lt.InputError, match=r"must be a dask\.distributed\.Client, not LocalCluster"):
        sweep_on(cluster)

    with Client(cluster, set_as_default=False) as client:
        assert sweep_on(client).equals(sweep_on(None))
        assert {task.sharers for task in _cluster.split_into_tasks(client, [range(3)], 3, 1, "cupy")} == {3}

        client.run(set_version, "0.0.1")
        with pytest.raises(lt.RunError, match=r"a worker has neural-lattice 0\.0\.1 .* Install the same"):
            sweep_on(client)
        client.run(set_version, lt.__version__)
        client.run(lambda: vars(__import__("lattice")).update(_digest="edited"))
        with pytest.raises(lt.RunError, match=r"a worker has neural-lattice .* \(edited\)"):
            sweep_on(client)

        assert os.getpid() not in client.run(os.getpid).values()
        monkeypatch.setattr(_cluster, "_PATIENCE_AT_FIRST", 0.5)
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        with pytest.raises(lt.RunError, match="has had no worker"):
            sweep_on(client)

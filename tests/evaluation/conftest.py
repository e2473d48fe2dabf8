import pytest


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        pytest.importorskip("dask").config.set({"distributed.scheduler.worker-ttl": "1s"}),  # it acts after 5 s
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **settings) as cluster,
        cluster.get_client() as client,
    ):
        cluster.scheduler.worker_ttl = 300  # one test lowers it again; a busy machine must not lose the worker
        yield client

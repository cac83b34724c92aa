import pytest
from threadpoolctl import threadpool_limits

pytest.register_assert_rewrite("tests.support")
pytest_plugins = ["tests.support.fixtures"]


@pytest.fixture(scope="session", autouse=True)
def _one_thread_per_worker(worker_id):
    """Give each of pytest's workers one thread of BLAS and of OpenMP.

    Their threads spin while they wait for a core that another worker has, which makes a fit
    several times slower. Servers and other child processes keep their own limits.
    """
    with threadpool_limits(None if worker_id == "master" else 1):
        yield

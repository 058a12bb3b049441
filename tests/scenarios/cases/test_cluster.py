import os
import socket
import time

import psutil
import pytest
from threadpoolctl import threadpool_info

from gridlag.core.errors import GridlagError, InputError
from gridlag.scenarios.cases.cluster import cluster


class Unloadable:
    def __reduce__(self):
        return __import__, ("a_module_that_no_worker_has",)


def test_one_job_runs_in_this_process_and_reports_errors_through_futures():
    with cluster(1) as executor:
        assert executor.submit(os.getpid).result() == os.getpid()
        assert list(executor.map(pow, [2, 3], [2, 2])) == [4, 9]
        assert isinstance(executor.submit(divmod, 1, 0).exception(), ZeroDivisionError)


def test_local_workers_listen_on_loopback_only_and_use_one_thread():
    environment = dict(os.environ)
    with cluster(2) as executor:
        assert executor.workers == 2
        assert list(executor.map(pow, range(5), [2] * 5)) == [0, 1, 4, 9, 16]
        assert executor.submit(os.getpid).result() != os.getpid()
        assert {pool["num_threads"] for pool in executor.submit(threadpool_info).result()} == {1}
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [item for process in processes for item in process.net_connections() if item.status == "LISTEN"]
        assert isinstance(executor.submit(str, Unloadable()).exception(), ModuleNotFoundError)
        local = executor._client.cluster
        for nanny in list(local.workers.values()):
            local.sync(nanny.close)
        with pytest.raises(GridlagError, match="every local worker"):
            for _ in range(600):  # the scheduler hears of it a moment later
                time.sleep(0.05 * executor.workers)
    assert len(sockets) >= 3
    assert {item.laddr.ip for item in sockets} == {"127.0.0.1"}
    assert dict(os.environ) == environment


@pytest.mark.parametrize(("jobs", "scheduler"), [(0, None), (2, "unused")])
def test_contradictory_requests_are_refused(jobs, scheduler):
    with pytest.raises(InputError, match="--jobs"), cluster(jobs, scheduler):
        pass


def test_an_unreachable_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr("gridlag.scenarios.cases.cluster._CONNECT_S", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot reach"), cluster(None, address):
            pass

import threading

import numpy  # noqa: F401 (loads a BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from portopt.core.threads import single_threaded, thread_count


def blas_threads():
    return {
        pool["num_threads"]
        for pool in threadpool_info()
        if pool["user_api"] == "blas" and pool.get("threading_layer") != "disabled"
    }


def test_blas_is_restored_by_the_last_thread_to_leave():
    entered, release = threading.Event(), threading.Event()

    def first_in_and_first_out():
        with single_threaded():
            entered.set()
            release.wait()

    with threadpool_limits(2):
        thread = threading.Thread(target=first_in_and_first_out, daemon=True)
        thread.start()
        entered.wait()
        with single_threaded():
            release.set()
            thread.join()
            assert blas_threads() == {1}
        assert blas_threads() == {2}


def test_the_default_count_keeps_within_the_limit_on_cores(monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    assert (thread_count(None), thread_count(3)) == (1, 3)

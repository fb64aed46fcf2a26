from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info

import quantfield as qf
from quantfield.errors import collect_notices, notify
from quantfield.parallel import map_tasks, serial_blas, thread_count


def blas_threads():
    return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]


def limited():
    with serial_blas():
        return set(blas_threads())


def test_any_thread_can_hold_blas_to_one_thread_and_restores_it():
    assert limited() == {1}
    before = blas_threads()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == {1}
    assert blas_threads() == before


def test_tasks_keep_their_order_hand_on_notices_and_do_not_nest_threads(monkeypatch):
    monkeypatch.setenv("QUANTFIELD_THREADS", "3")

    def task(number):
        notify("seen")
        return number, thread_count()

    with collect_notices(quiet=True) as notices:
        assert list(map_tasks(task, range(20))) == [(number, 1) for number in range(20)]
    assert notices == ["seen"]


def test_a_bad_thread_count_is_refused(monkeypatch):
    monkeypatch.setenv("QUANTFIELD_THREADS", "many")
    with pytest.raises(qf.InputError, match="QUANTFIELD_THREADS"):
        thread_count()

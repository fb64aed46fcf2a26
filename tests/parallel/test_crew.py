import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from quantfield.crew import share_out, standing_by
from quantfield.threads import abandoned


def helpers():
    return {thread for thread in threading.enumerate() if thread.name.startswith("quantfield")}


def threads_that_meet(count):
    """Tasks that can only end if all run at once."""
    barrier = threading.Barrier(count, timeout=60)

    def meet():
        barrier.wait()
        return threading.current_thread()

    return set(share_out([meet] * count, count))


@pytest.mark.parametrize("count", [2, 4])
def test_the_caller_is_one_of_the_threads(count):
    threads = threads_that_meet(count)
    assert len(threads) == count
    assert threading.current_thread() in threads


def test_helpers_last_as_long_as_the_job():
    before = helpers()
    with standing_by():
        assert threads_that_meet(2) == threads_that_meet(2)
    assert helpers() <= before


def test_the_first_error_in_order_is_raised_whichever_came_first():
    later_failed = threading.Event()

    def earlier():
        later_failed.wait(60)
        raise KeyError

    def later():
        later_failed.set()
        raise ValueError

    with pytest.raises(KeyError):
        list(share_out([earlier, later], 2))


def test_an_interruption_ends_the_other_tasks_and_starts_no_more():
    caller, started, events = threading.current_thread(), threading.Event(), []

    def task():
        if threading.current_thread() is caller:
            started.wait(60)
            raise KeyboardInterrupt
        started.set()
        events.append(abandoned.get().wait(60))

    with pytest.raises(KeyboardInterrupt):
        list(share_out([task] * 100, 2))
    assert 1 <= len(events) < 5
    assert all(events)


def test_few_tasks_run_ahead_of_the_consumer():
    begun = []
    results = share_out((lambda n=n: begun.append(n) for n in range(100)), 2)
    next(results)
    results.close()
    assert 1 <= len(begun) <= 5


def test_jobs_within_and_beside_each_other_share_the_helpers():
    def job(start):
        def numbers(count):
            return share_out((lambda n=n: start + n for n in range(count)), 2)

        return [sum(numbers(n - start)) for n in numbers(20)]

    with ThreadPoolExecutor(3) as users:
        found = list(users.map(job, range(6)))
    assert found == [[sum(range(start, start + n)) for n in range(20)] for start in range(6)]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_gets_helpers_of_its_own():
    with standing_by():
        threads_that_meet(2)
        child = multiprocessing.get_context("fork").Process(target=threads_that_meet, args=(2,))
        child.start()
        child.join()
    assert child.exitcode == 0


def test_a_thread_may_work_on_after_the_main_one_has_ended():
    program = """
import threading
from quantfield.crew import share_out

def job():
    threading.main_thread().join()
    print(sum(share_out([lambda: 1] * 9, 2)))

threading.Thread(target=job).start()
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (run.stdout.strip(), run.stderr) == ("9", "")

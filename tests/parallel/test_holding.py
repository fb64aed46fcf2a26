import multiprocessing
import os
import threading
from contextlib import ExitStack

import pytest

from quantfield.holding import Shared


def test_overlapping_jobs_share_one_value_until_the_last_ends():
    released = []
    shared, first, second = Shared(object, released.append), ExitStack(), ExitStack()
    value = first.enter_context(shared.held())
    assert second.enter_context(shared.held()) is value
    first.close()
    assert not released
    second.close()
    assert released == [value]


def test_an_interruption_while_it_is_made_leaves_no_holder():
    released, attempts = [], iter([True, False])

    def make():
        if next(attempts):
            raise KeyboardInterrupt
        return "made"

    shared = Shared(make, released.append)
    with pytest.raises(KeyboardInterrupt), shared.held():
        pass
    with shared.held():
        pass
    assert released == ["made"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_process_does_not_wait_for_its_parents_other_threads():
    released, stack = [], ExitStack()
    shared = Shared(object, released.append)

    def job():
        with shared.held():
            pass
        assert released

    other = threading.Thread(target=stack.enter_context, args=(shared.held(),))
    other.start()
    other.join()
    with stack:
        child = multiprocessing.get_context("fork").Process(target=job)
        child.start()
        child.join()
    assert child.exitcode == 0

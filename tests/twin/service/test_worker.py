import os
import threading
import time
from functools import partial

import pytest

from twin.service.worker import JobError, Worker


@pytest.mark.parametrize(
    ("job", "timeout", "why"),
    [
        (partial(time.sleep, 600), 1, "did not finish within 1 s"),
        (partial(os._exit, 3), 60, "crashed"),
        (partial(divmod, 1, 0), 60, "ZeroDivisionError"),
    ],
)
def test_a_job_that_hangs_crashes_or_raises_does_not_spoil_the_next(job, timeout, why):
    worker = Worker(threading.Event())
    try:
        with pytest.raises(JobError, match=why):
            worker.run(job, timeout)
        assert worker.run(os.getppid, 60) == os.getpid()
    finally:
        worker.close()


def test_an_idle_worker_ends_its_process_and_the_next_job_gets_another():
    worker = Worker(threading.Event())
    try:
        first = worker.run(os.getpid, 60)
        worker.rest(idle=600)
        assert worker.run(os.getpid, 60) == first
        worker.rest(idle=0)
        with pytest.raises(ProcessLookupError):
            os.kill(first, 0)
        assert worker.run(os.getpid, 60) != first
    finally:
        worker.close()

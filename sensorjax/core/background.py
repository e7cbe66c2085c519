"""Work that goes on in threads, so that a deadline or Ctrl-C ends the wait even in mid-compile."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from sensorjax.core.method import Deadline

_POLL_SECONDS = 0.05


def start(work: Callable[[], None]) -> Future[None]:
    """Run `work` in a thread. Python waits for it on exit: native code must not be cut off."""
    future: Future[None] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name="sensorjax").start()
    return future


def sleep(deadline: Deadline) -> None:
    """Wait for a deadline, which another thread may end early."""
    while not deadline.passed:
        time.sleep(min(deadline.left, 0.005))


def attend(
    work: Callable[[Deadline], None],
    deadline: Deadline,
    *,
    poll: Callable[[], None],
    grace: Callable[[], float],
) -> None:
    """Run `work` until it ends, the deadline passes or the user interrupts, calling `poll` often.

    Work that is late gets `grace()` more seconds, and is then left to notice by itself.
    """
    own = deadline.share(1)
    future = start(lambda: work(own))
    try:
        while not own.passed and wait([future], min(own.left, _POLL_SECONDS)).not_done:
            poll()
        late = Deadline(grace())
        while not late.passed and grace() and wait([future], 0.005).not_done:
            pass
        poll()
    except KeyboardInterrupt:
        deadline.interrupt()
    finally:
        own.end()
    if future.done():
        future.result()

"""Ctrl-C during a solver's run, which Python by itself notices only afterwards."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

_POLL_SECONDS, _GRACE_SECONDS = 0.1, 2.0


def run_stoppably(run: Callable[[], object], stop: Callable[[], object]) -> None:
    """Wait for a solver that releases the GIL, and `stop` it if the wait is interrupted."""
    if not _gets_signals():
        run()
        return
    finished, errors = threading.Event(), []

    def work() -> None:
        try:
            run()
        except Exception as error:
            errors.append(error)
        finally:
            finished.set()

    try:
        threading.Thread(target=work, daemon=True).start()
        # On Windows a wait without a timeout is deaf to signals.
        while not finished.wait(_POLL_SECONDS):
            pass
    except BaseException:
        stop()
        # A solver in a phase that cannot be stopped is left to end that phase by itself.
        finished.wait(_GRACE_SECONDS)
        raise
    if errors:
        raise errors[0]


@contextmanager
def deferring_ctrl_c() -> Iterator[Callable[[], bool]]:
    """Yield a function for a solver's callback that tells whether to stop, and raise afterwards.

    An error that is raised within a callback is swallowed by the solver, or taken for a failure.
    """
    handler, raised = signal.getsignal(signal.SIGINT), []
    if not (_gets_signals() and callable(handler)):
        yield lambda: False
        return

    def noting(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)

    signal.signal(signal.SIGINT, noting)
    try:
        yield lambda: bool(raised)
    finally:
        signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


def _gets_signals() -> bool:
    return threading.current_thread() is threading.main_thread()

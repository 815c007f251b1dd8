"""Where parts are solved: in this process, in local processes, or on a Dask cluster."""

import os
import pickle
import subprocess
import sys
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from numbers import Integral
from queue import SimpleQueue
from typing import IO, Any

from pypsa_zonal.compat.extras import require
from pypsa_zonal.errors import InputError, SolverError
from pypsa_zonal.parallel.packing import pack

Job = Callable[[Any], Any]
"""Solves one part of the work."""
Reply = Callable[[], Any]
"""Returns what the job made of a part, or None if its worker died."""
Submit = Callable[[Any, Callable[[Reply], None]], None]
"""Starts a part, and hands its reply to a callback once that is ready."""

_CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Replies go over the original stdout, so anything printed has to go to stderr.
_WORKER = (
    "import os; replies = os.fdopen(os.dup(1), 'wb'); os.dup2(2, 1); "
    f"from {__name__} import serve; serve(replies)"
)


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def check_workers(workers: int | None, client: Any) -> None:
    """Raise an `InputError` unless the arguments name one place to run."""
    if workers is not None and client is not None:
        raise InputError("Give a number of local workers or a Dask cluster, not both.")
    if workers is not None and not (isinstance(workers, Integral) and workers > 0):
        raise InputError(f"The number of workers is {workers!r}. Give 1 or more.")


def pool(
    job: Job, definitions: list[Any], parts: int, workers: int | None, client: Any
) -> AbstractContextManager[Submit]:
    """Return the place for some parts: a Dask cluster, or by default a process for each core.

    `definitions` are the user's functions and classes that the job needs.
    """
    if client is not None and parts:
        return on_dask(pack(job, definitions), client)
    count = min(workers or available_cores(), parts)
    return in_local_processes(pack(job, definitions), count) if count > 1 else in_this_process(job)


@contextmanager
def in_this_process(job: Job) -> Iterator[Submit]:
    """Solve each part when its reply is asked for."""
    yield lambda part, deliver: deliver(lambda: job(part))


@contextmanager
def in_local_processes(payload: bytes, count: int) -> Iterator[Submit]:
    """Solve parts in fresh interpreters.

    Unlike those of `multiprocessing`, they never run the user's script again, and the death of
    one leaves the others working.
    """
    processes = [_Process(payload) for _ in range(count)]
    idle: SimpleQueue[_Process] = SimpleQueue()
    for process in processes:
        idle.put(process)

    def run(part: Any) -> Any:
        process = idle.get()
        try:
            return process.solve(part)
        finally:
            idle.put(process)

    with ThreadPoolExecutor(count) as threads:
        try:
            yield lambda part, deliver: threads.submit(run, part).add_done_callback(
                lambda future: deliver(future.result)
            )
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            for process in processes:
                process.close()


@contextmanager
def on_dask(payload: bytes, client: Any) -> Iterator[Submit]:
    """Solve parts on the cluster of a Dask client or of a scheduler's address."""
    dask = require("distributed", "A cluster")
    running = set()

    def reply(future: Any) -> Any:
        try:
            return future.result()
        except dask.KilledWorker:
            return None
        except CancelledError as error:
            raise SolverError("The Dask scheduler is gone, or cancelled the work.") from error
        finally:
            running.discard(future)
            future.release()

    def submit(part: Any, deliver: Callable[[Reply], None]) -> None:
        future = client.submit(_solve_packed, sent, part, pure=False)
        running.add(future)
        future.add_done_callback(lambda done: deliver(lambda: reply(done)))

    with ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = dask.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {client}: {error}") from error
            stack.enter_context(client)
        elif not isinstance(client, dask.Client):
            raise InputError(f"The client is {client!r}. Give a Dask Client, or an address.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task the job outlives any worker; scattered data would die with it.
            sent = client.submit(bytes, payload, pure=False)
        try:
            yield submit
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel([*running, sent])


class _Process:
    """A worker process that starts when it is needed, and again after it has died."""

    def __init__(self, payload: bytes) -> None:
        self.payload = payload
        self.child: Any = None
        self.closed = False
        self.false_starts = 0
        self.lock = threading.Lock()

    def solve(self, part: Any) -> Any:
        ready = self.child is not None
        try:
            if not ready:
                self._start()
                ready = self._ask(self.payload)
            return self._ask(part)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            self._stop()
            self.false_starts = 0 if ready else self.false_starts + 1
            if self.false_starts > 1:
                raise SolverError("Worker processes do not start. Run with one worker.") from error
            return None

    def close(self) -> None:
        self.closed = True
        self._stop()

    def _start(self) -> None:
        with self.lock:
            if self.closed:
                raise CancelledError
            path = os.pathsep.join(entry or os.curdir for entry in sys.path)
            self.child = subprocess.Popen(
                [sys.executable, "-P", "-c", _WORKER],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                # On a dumb terminal a worker draws no progress bars over its parent's.
                env={**_ONE_THREAD, **os.environ, "PYTHONPATH": path, "TERM": "dumb"},
                # Ctrl-C is for the parent, which ends its workers.
                start_new_session=True,
            )

    def _ask(self, message: Any) -> Any:
        if (child := self.child) is None:
            raise EOFError
        _send(message, child.stdin)
        return pickle.load(child.stdout)

    def _stop(self) -> None:
        with self.lock:
            child, self.child = self.child, None
        if child is not None:
            with suppress(OSError), child:
                child.kill()


def serve(replies: IO[bytes]) -> None:
    """Be a worker process: take the job, then solve parts until the parent goes away."""
    requests: SimpleQueue[Any] = SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        job = pickle.loads(requests.get())
        _send(True, replies)
        while True:
            _send(job(requests.get()), replies)
    except (BrokenPipeError, SystemExit):
        pass
    except Exception:
        traceback.print_exc()
    # An orderly exit would wait for the listener's hold on stdin.
    os._exit(1)


def _send(message: Any, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _solve_packed(payload: bytes, part: Any) -> Any:
    return pickle.loads(payload)(part)

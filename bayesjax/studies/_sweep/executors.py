"""Where tasks are computed: on threads of this process, on other processes, or on a cluster."""

import functools
import os
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from typing import Any, Protocol

from bayesjax._runtime.devices import on_cpu, usable_devices
from bayesjax._runtime.extras import import_extra
from bayesjax._runtime.progress import show_no_progress
from bayesjax._runtime.threads import cores, with_callers_settings
from bayesjax.studies._sweep.host import HostRunner
from bayesjax.studies._sweep.program import CompiledRunner
from bayesjax.studies._sweep.tracing import Experiment, precision

# Each process has one core, and shares any GPU. The caller's own values come first.
_WORKER_ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
}
_RESUMES = "With out=, the finished rows are safe, and the same call resumes from them."


def make_runner(experiment: Experiment) -> HostRunner | CompiledRunner:
    return (HostRunner if experiment.host else CompiledRunner)(experiment)


class Executor(Protocol):
    def slots(self) -> int:
        """How many tasks can run at once just now."""

    def submit(self, method: Callable[[Any, Any], Any], argument: Any) -> Future[Any]:
        """Call a method of the runner."""

    def result(self, future: Future[Any]) -> Any: ...

    def close(self) -> None: ...


class Threads:
    """XLA leaves cores idle on small arrays, so several tasks run at once."""

    def __init__(self, runner: CompiledRunner) -> None:
        self._count = max(cores() // len(usable_devices()), 1) if on_cpu() else 2
        self._runner, self._pool = runner, ThreadPoolExecutor(self._count)

    def slots(self) -> int:
        return self._count

    def submit(self, method: Callable[[Any, Any], Any], argument: Any) -> Future[Any]:
        return self._pool.submit(with_callers_settings(method), self._runner, argument)

    def result(self, future: Future[Any]) -> Any:
        return future.result()

    def close(self) -> None:
        self._runner.stopped.set()
        self._pool.shutdown(cancel_futures=True)


def _pack(experiment: Experiment) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(experiment)
    except Exception as error:
        raise TypeError(
            f"simulate and analyse cannot be sent to another process ({error}); open files, "
            "connections and locks inside the functions."
        ) from error


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes, dtype: str, sweep: str) -> HostRunner | CompiledRunner:
    """`sweep` only keeps the cache from serving a later sweep with old traces."""
    import cloudpickle

    with precision(dtype):  # or the float64 arrays of a closure would be narrowed
        return make_runner(cloudpickle.loads(packed))


def _on_worker(packed: bytes, dtype: str, sweep: str, method: Any, argument: Any) -> Any:
    return method(_unpack(packed, dtype, sweep), argument)


_given: list[Any] = []  # in a process of `Processes`: what `_unpack` takes


def _start_process(parent: int, *packed: Any) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    _given[:] = packed
    show_no_progress()
    threading.Thread(target=end_with_parent, daemon=True).start()


def _in_process(method: Any, argument: Any) -> Any:
    return method(_unpack(*_given), argument)


class Processes:
    """Spawned, since a forked JAX can hang. loky does not run the caller's script again."""

    def __init__(self, experiment: Experiment) -> None:
        import loky

        self._count = min(cores(), loky.cpu_count())
        self._pool = loky.ProcessPoolExecutor(
            self._count,
            initializer=_start_process,
            initargs=(os.getpid(), _pack(experiment), experiment.dtype, ""),
            env={name: os.environ.get(name, own) for name, own in _WORKER_ENVIRONMENT.items()},
        )
        self._futures: list[Future[Any]] = []

    def slots(self) -> int:
        return self._count

    def submit(self, method: Callable[[Any, Any], Any], argument: Any) -> Future[Any]:
        try:
            future = self._pool.submit(_in_process, method, argument)
        except BrokenExecutor as error:
            (future := Future()).set_exception(error)
        self._futures = [other for other in [*self._futures, future] if not other.done()]
        return future

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except BrokenExecutor as error:
            raise RuntimeError(
                "A process of the sweep died, as from a lack of memory or a crash in compiled "
                f"code. {_RESUMES}"
            ) from error

    def close(self) -> None:
        self._pool.shutdown(kill_workers=not all(future.done() for future in self._futures))


def _distributed() -> Any:
    return import_extra("distributed", extra="dask", purpose="A sweep on a cluster")


def require_client(client: Any) -> None:
    if not isinstance(client, _distributed().Client):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    if client.asynchronous or client.status != "running":
        raise ValueError("client must be open, and not asynchronous; make a new Client.")


class Cluster:
    """Workers send their rows back, so they need no shared disk, and there is still one writer."""

    def __init__(self, experiment: Experiment, client: Any) -> None:
        self._client, self._dtype = client, experiment.dtype
        self._pool = client.get_executor(pure=False)
        # Sent once. Unlike scattered data, a task's result outlives the worker that held it.
        self._packed = client.submit(bytes, _pack(experiment), pure=False)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(f"The Dask client has lost its scheduler. {_RESUMES}")

    def slots(self) -> int:
        self._require_scheduler()
        return sum(self._client.nthreads().values())

    def submit(self, method: Callable[[Any, Any], Any], argument: Any) -> Future[Any]:
        sweep = f"sweep of {self._packed.key}"
        task = functools.partial(_on_worker, sweep=sweep, method=method, argument=argument)
        return self._pool.submit(task, self._packed, self._dtype)

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except _distributed().KilledWorker as error:
            raise RuntimeError(
                f"Dask gave up on a task after {error.allowed_failures + 1} workers died while "
                "they held it. Give them more memory; or, if they were pre-empted, raise Dask's "
                f"distributed.scheduler.allowed-failures. {_RESUMES}"
            ) from error
        except CancelledError as error:
            raise ConnectionError(f"The Dask scheduler dropped the sweep. {_RESUMES}") from error

    def close(self) -> None:
        self._pool.shutdown(wait=False)
        self._packed.release()


def make_executor(runner: HostRunner | CompiledRunner, client: Any) -> Executor:
    if client is not None:
        return Cluster(runner.experiment, client)
    return Threads(runner) if isinstance(runner, CompiledRunner) else Processes(runner.experiment)

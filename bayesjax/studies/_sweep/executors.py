"""Where chunks are computed: on threads of this process, or on a Dask cluster."""

import functools
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from bayesjax._runtime.devices import on_cpu, usable_devices
from bayesjax._runtime.extras import import_extra
from bayesjax._runtime.threads import cores, with_callers_settings
from bayesjax.studies._sweep.grid import Cell
from bayesjax.studies._sweep.program import Computed, Runner
from bayesjax.studies._sweep.tracing import precision


class Threads:
    """XLA leaves cores idle on small arrays, so several chunks run at once."""

    def __init__(self, runner: Runner) -> None:
        self._count = max(cores() // len(usable_devices()), 1) if on_cpu() else 2
        self._runner, self._pool = runner, ThreadPoolExecutor(self._count)

    def slots(self) -> int:
        return self._count

    def submit(self, cell: Cell, start: int, stop: int) -> Future[Computed]:
        return self._pool.submit(with_callers_settings(self._runner.compute), cell, start, stop)

    def close(self) -> None:
        self._runner.stopped.set()
        self._pool.shutdown(cancel_futures=True)


def _extra(module: str) -> Any:
    return import_extra(module, extra="dask", purpose="A sweep on a cluster")


def require_client(client: Any) -> None:
    if not isinstance(client, _extra("distributed").Client):
        raise TypeError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
    if client.asynchronous or client.status != "running":
        raise ValueError("client must be open, and not asynchronous; make a new Client.")


@functools.lru_cache(maxsize=2)
def _unpack(packed: bytes, dtype: str, sweep: str) -> Runner:
    """`sweep` only keeps the cache from serving a later sweep with old traces."""
    with precision(dtype):  # or the float64 arrays of a closure would be narrowed
        return Runner(_extra("cloudpickle").loads(packed))


def _compute_on_worker(
    packed: bytes, dtype: str, sweep: str, cell: Cell, start: int, stop: int
) -> Computed:
    return _unpack(packed, dtype, sweep).compute(cell, start, stop)


class Cluster:
    """Workers send their rows back, so they need no shared disk, and there is still one writer."""

    def __init__(self, runner: Runner, client: Any) -> None:
        self._client, self._dtype = client, runner.experiment.dtype
        self._pool = client.get_executor(pure=False)
        # Sent once. Unlike scattered data, a task's result outlives the worker that held it.
        packed = _extra("cloudpickle").dumps(runner.experiment)
        self._packed = client.submit(bytes, packed, pure=False)

    def slots(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, cell: Cell, start: int, stop: int) -> Future[Computed]:
        sweep = f"sweep of {self._packed.key}"
        task = functools.partial(_compute_on_worker, sweep=sweep, cell=cell, start=start, stop=stop)
        return self._pool.submit(task, self._packed, self._dtype)

    def close(self) -> None:
        self._pool.shutdown(wait=False)
        self._packed.release()

"""Where ensembles and plan evaluations run: on local processes, or on a Dask cluster.

Either way the results are those of a plain loop, and losing a worker costs time but no result.
"""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from clearwell.ports import Workers
from clearwell_adapters.workers.settings import WorkerSettings


@contextmanager
def open_workers(settings: WorkerSettings | None = None) -> Iterator[Workers]:
    from clearwell_adapters.workers.local import LocalWorkers

    settings = settings or WorkerSettings()
    with ExitStack() as stack:
        workers: Workers = stack.enter_context(closing(LocalWorkers(settings.processes)))
        if settings.dask_scheduler:
            from clearwell_adapters.workers.cluster import ClusterWorkers

            cluster = ClusterWorkers(settings.dask_scheduler, workers, settings.dask_timeout_s)
            workers = stack.enter_context(closing(cluster))
        yield workers

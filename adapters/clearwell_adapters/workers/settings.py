from pydantic import Field

from clearwell.settings import Settings


class WorkerSettings(Settings):
    processes: int | None = Field(None, ge=1, le=256)  # None: one for each core
    dask_scheduler: str | None = None
    dask_timeout_s: float = Field(2.0, gt=0)

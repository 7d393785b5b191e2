"""What runs on a Dask worker."""

import pickle
import threading
from typing import Any

from distributed import WorkerPlugin

from clearwell_adapters.workers.packing import unpack

_models: dict[str, bytes] = {}
_shared: dict[str, Any] = {}
_one_at_a_time = threading.Lock()  # an EPANET project is not for two threads at once


class KeepModel(WorkerPlugin):
    def __init__(self, digest: str, data: bytes) -> None:
        self.digest, self.data = digest, data

    def setup(self, worker: Any) -> None:
        _models[self.digest] = self.data
        worker.log_event("clearwell-models", self.digest)


def run_task(call: bytes, body: bytes) -> Any:
    function, task, body_key = pickle.loads(call)
    with _one_at_a_time:
        if body_key not in _shared:
            _shared.clear()
            _shared[body_key] = unpack(body, _models)
        return function(_shared[body_key], task)

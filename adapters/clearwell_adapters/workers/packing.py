"""Packs what tasks share, so that a network travels to a worker once however often the rest changes."""

import hashlib
import io
import pickle
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from clearwell_adapters.epanet.model import EpanetModel

_packed_models: WeakKeyDictionary[EpanetModel, tuple[str, bytes]] = WeakKeyDictionary()


class Packed(NamedTuple):
    body: bytes  # refers to models by digest
    models: dict[str, bytes]


def pack(shared: object) -> Packed:
    models: dict[str, bytes] = {}

    class Packer(pickle.Pickler):
        def persistent_id(self, item: Any) -> str | None:
            if not isinstance(item, EpanetModel):
                return None
            if item not in _packed_models:
                data = pickle.dumps(item)
                _packed_models[item] = hashlib.sha256(data).hexdigest(), data
            digest, data = _packed_models[item]
            models[digest] = data
            return digest

    body = io.BytesIO()
    Packer(body, pickle.HIGHEST_PROTOCOL).dump(shared)
    return Packed(body.getvalue(), models)


def unpack(body: bytes, models: dict[str, bytes]) -> Any:
    class Unpacker(pickle.Unpickler):
        def persistent_load(self, digest: str) -> Any:
            return pickle.loads(models[digest])

    return Unpacker(io.BytesIO(body)).load()

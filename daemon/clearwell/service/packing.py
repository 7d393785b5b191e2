"""Arrays and hydraulic states as JSON values, bit for bit."""

import zlib
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence

import numpy as np

from clearwell.detection.evidence import Evidence
from clearwell.network.hydraulics import HydraulicState
from clearwell.service.events import Json


def pack_array(array: np.ndarray, *, sparse: bool = False) -> Json:
    """`sparse` is for an array that is nearly all one value, where compressing pays."""
    kind = array.dtype.newbyteorder("<")
    data = array.astype(kind).tobytes()
    packed = b64encode(zlib.compress(data, 1 if sparse else 0)).decode()
    return {"type": kind.str, "shape": list(array.shape), "data": packed}


def unpack_array(packed: Json) -> np.ndarray:
    data = zlib.decompress(b64decode(packed["data"]))
    return np.frombuffer(data, packed["type"]).reshape(packed["shape"]).copy()


def pack_state(state: HydraulicState) -> Json:
    return {
        "time_s": int(state.time_s),
        "tank_level_m": state.tank_level_m.tolist(),
        "link_setting": pack_array(state.link_setting, sparse=True),
    }


def unpack_state(packed: Json) -> HydraulicState:
    levels = np.array(packed["tank_level_m"], dtype=np.float64)
    return HydraulicState(packed["time_s"], levels, unpack_array(packed["link_setting"]))


def pack_evidence(tables: Mapping[str, np.ndarray], samples: Sequence[Evidence] = ()) -> Json:
    """A table's rows are `Evidence` less its sensor."""
    merged = {sensor: table for sensor, table in tables.items() if len(table)}
    for sample in samples:
        merged[sample.sensor] = np.vstack([*merged.get(sample.sensor, ()), sample[1:]])
    return {sensor: pack_array(merged[sensor]) for sensor in sorted(merged)}


def unpack_evidence(packed: Json) -> list[Evidence]:
    return [
        Evidence(sensor, *row) for sensor in sorted(packed) for row in unpack_array(packed[sensor]).tolist()
    ]

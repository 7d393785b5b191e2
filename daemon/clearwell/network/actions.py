"""What can be done to a network: devices switched, and substances added."""

from typing import Literal, NamedTuple

Device = Literal["valve", "hydrant", "pump"]
DeviceState = Literal["closed", "open", "on", "off"]


class Action(NamedTuple):
    """A valve closed, a hydrant open, or a pump forced on or off, from `start_s` up to `end_s`."""

    device: Device
    id: str
    state: DeviceState
    start_s: int
    end_s: int
    flow_lps: float = 0.0  # hydrants only


class Injection(NamedTuple):
    """A substance added at a node: `rate` in g/s, or in mg/L of the passing water when `paced`."""

    node: int
    start_s: int
    end_s: int
    rate: float
    paced: bool = False

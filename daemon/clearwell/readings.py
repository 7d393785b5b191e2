"""What a sensor or a device reports."""

from typing import NamedTuple

WATER_PARAMETERS = (
    "chlorine", "ph", "orp", "conductivity", "turbidity", "toc", "temperature", "flow", "pressure",
)  # fmt: skip
PARAMETERS = (*WATER_PARAMETERS, "level", "state")


class Reading(NamedTuple):
    """One metric value. A device's `state` is 1 for open or on, and 0 for closed or off."""

    sensor: str
    parameter: str
    value: float
    time_s: float
    good: bool = True  # the sender's own quality flag

"""The town's own account of what its consumers got."""

from dataclasses import dataclass, field

import numpy as np

from clearwell.network.hydraulics import METRES_PER_BAR, Hydraulics
from clearwell.network.model import Network


@dataclass
class Ledger:
    """One row for each step; the columns of the per-consumer rows follow `network.consumers`."""

    times_s: list[int] = field(default_factory=list)  # each step's end
    consumed_g: list[float] = field(default_factory=list)
    delivered_m3: list[np.ndarray] = field(default_factory=list)
    unmet_m3: list[np.ndarray] = field(default_factory=list)
    least_pressure_bar: list[np.ndarray] = field(default_factory=list)
    most_pressure_bar: list[np.ndarray] = field(default_factory=list)

    def enter(self, network: Network, hydraulics: Hydraulics, tracer_mg_l: np.ndarray) -> None:
        seconds, consumers = hydraulics.durations_s, network.consumers
        delivered_m3 = seconds @ hydraulics.consumed_m3s[:, consumers]
        pressure_bar = hydraulics.pressure_m[:, consumers] / METRES_PER_BAR
        self.times_s.append(hydraulics.end_s)
        self.consumed_g.append(float(delivered_m3 @ tracer_mg_l))
        self.delivered_m3.append(delivered_m3)
        self.unmet_m3.append(seconds @ hydraulics.unmet_m3s[:, consumers])
        self.least_pressure_bar.append(pressure_bar.min(axis=0))
        self.most_pressure_bar.append(pressure_bar.max(axis=0))

    @property
    def mass_kg(self) -> float:
        return sum(self.consumed_g) / 1000

    @property
    def supply_share(self) -> np.ndarray:
        """Delivered over wanted, as (steps, consumers); 1 where nothing was wanted."""
        delivered = np.array(self.delivered_m3)
        wanted = delivered + np.array(self.unmet_m3)
        return np.divide(delivered, wanted, out=np.ones_like(wanted), where=wanted > 1e-9)

    @property
    def unmet_share(self) -> float:
        unmet = float(np.sum(self.unmet_m3))
        return unmet / max(unmet + float(np.sum(self.delivered_m3)), 1e-9)

"""The chemistry that a model's own file states."""

import numpy as np

from clearwell.network.chemistry import Chemistry
from clearwell.network.model import Network
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.toolkit import Project

_SLOW_DECAY_PER_DAY = 0.1  # some decay, so that the daemon has a rate to correct


def stated_chemistry(project: Project, network: Network) -> Chemistry:
    """The typical pipe's first-order rates, if the file models a decaying chemical; else slow bulk decay."""
    pipes = network.pipes
    if not len(pipes) or project.get("getqualtype", kinds="ii")[0] != codes.CHEMICAL:
        return Chemistry(bulk_decay_per_day=_SLOW_DECAY_PER_DAY)

    def rate(code: int, order: int) -> float:
        return max(0.0, -float(np.median(project.link_values(code)[pipes]))) * (project.option(order) == 1)

    return Chemistry(
        bulk_decay_per_day=round(rate(codes.BULK_RATE, codes.BULK_ORDER), 4) or _SLOW_DECAY_PER_DAY,
        wall_decay_m_per_day=round(rate(codes.WALL_RATE, codes.WALL_ORDER) * project.units.length_m, 4),
    )

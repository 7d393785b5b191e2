"""The whole network's demands: over time at their own nodes, and as base demands at the skeleton's."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.skeleton.graph import Skeleton
from clearwell_adapters.epanet.skeleton.supply import Supply
from clearwell_adapters.epanet.toolkit import Project
from clearwell_adapters.epanet.topology import DemandCategory


class Patterns(NamedTuple):
    values: list[np.ndarray]
    start_s: int
    step_s: int


class DemandAllocation:
    def __init__(self, project: Project, categories: list[DemandCategory], skeleton: Skeleton) -> None:
        """`project` is the whole network's."""
        self._node = np.array([each.node - 1 for each in categories], int)
        self._base = np.array([each.base for each in categories], float)
        patterns, column = np.unique(
            np.array([each.pattern for each in categories], int), return_inverse=True
        )
        self._pattern_numbers = patterns.tolist()
        m3s = self._base * project.option(codes.DEMAND_MULTIPLIER) * project.units.flow_m3s
        shape = project.node_count, len(patterns)
        self._net, self._drawn = (
            csr_array((each, (self._node, column)), shape) for each in (m3s, m3s.clip(0))
        )

        keys = skeleton.suppliers[:, self._node] * len(patterns) + column
        distinct, slot = np.unique(keys.ravel(), return_inverse=True)
        self._slot = slot.reshape(keys.shape)
        # The skeleton's demand categories: a node of the network from 0, and a pattern.
        self.categories = [(key // len(patterns), patterns[key % len(patterns)]) for key in distinct.tolist()]

    def bases(self, supply: Supply, factors: np.ndarray) -> np.ndarray:
        """Of each of `categories`, in the model's unit."""
        base, share = self._base * (factors * supply.reached)[self._node], supply.share[self._node]
        return np.bincount(self._slot.ravel(), np.r_[base * (1 - share), base * share], len(self.categories))

    def read_patterns(self, project: Project) -> Patterns:
        """As the skeleton's project has them."""
        values = [np.array(project.pattern(each) if each else [1.0]) for each in self._pattern_numbers]
        return Patterns(values, project.time(codes.PATTERN_START), project.time(codes.PATTERN_STEP))

    def over_time(
        self, patterns: Patterns, model_times_s: np.ndarray, factors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each time's row; and by row and node, the net demand and the consumers' own, in m3/s."""
        periods, row = np.unique((model_times_s + patterns.start_s) // patterns.step_s, return_inverse=True)
        values = np.array([each[periods % len(each)] for each in patterns.values]).reshape(-1, len(periods))
        net, drawn = (np.multiply((each @ values).T, factors, order="C") for each in (self._net, self._drawn))
        return row, net, drawn.clip(0)

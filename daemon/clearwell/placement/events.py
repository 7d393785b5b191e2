"""The ensemble of contamination events."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from clearwell.errors import InputError
from clearwell.network.chemistry import CHLORINE_G_MOL, Chemistry
from clearwell.network.model import Network
from clearwell.placement.settings import EventSettings


class Events(NamedTuple):
    node: np.ndarray
    hour: np.ndarray  # after the warm-up
    duration_s: np.ndarray
    chlorine_g_s: np.ndarray  # consumed by the contaminant


def source_probabilities(network: Network, settings: EventSettings) -> np.ndarray:
    weights = np.zeros(network.node_count)
    for name, weight in settings.source_weights.items():
        weights[network.node(name)] = weight
    if not settings.source_weights:
        through = network.junctions[network.degree[network.junctions] > 1]
        weights[through if len(through) else network.junctions] = 1
    if not weights.any():
        raise InputError("the network has no junction at which an event could start")
    return weights / weights.sum()


def draw_events(
    network: Network, chemistry: Chemistry, settings: EventSettings, fresh: bool = False
) -> Events:
    """A Latin hypercube: each node, hour, rate and duration gets its fair share, paired at random.

    `fresh` gives a second, independent ensemble from the same seed.
    """
    generator, count = np.random.default_rng([settings.seed, fresh]), settings.count

    def draw(values: ArrayLike, weights: np.ndarray | None = None) -> np.ndarray:
        options = np.asarray(values)
        total = np.cumsum(np.ones(len(options)) if weights is None else weights)
        quantiles = (generator.permutation(count) + generator.random(count)) / count
        return options[np.searchsorted(total / total[-1], quantiles, side="right")]

    node = draw(range(network.node_count), source_probabilities(network, settings))
    hour, duration_s = draw(range(24)), np.round(3600 * draw(settings.durations_h)).astype(np.int64)
    ratio = draw([each.chlorine_mol_per_mol for each in settings.contaminants or (chemistry.contaminant,)])
    return Events(node, hour, duration_s, draw(settings.rates_mol_min) / 60 * ratio * CHLORINE_G_MOL)

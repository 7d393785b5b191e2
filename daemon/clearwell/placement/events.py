"""The ensemble of contamination events."""

from typing import NamedTuple

import numpy as np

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
    """`fresh` gives a second, independent ensemble from the same seed."""
    generator, count = np.random.default_rng([settings.seed, fresh]), settings.count
    node = generator.choice(network.node_count, count, p=source_probabilities(network, settings))
    hour = generator.integers(0, 24, count)
    duration_s = np.round(3600 * generator.choice(settings.durations_h, count)).astype(np.int64)
    mol_s = generator.choice(settings.rates_mol_min, count) / 60
    ratios = [each.chlorine_mol_per_mol for each in settings.contaminants or (chemistry.contaminant,)]
    return Events(node, hour, duration_s, mol_s * generator.choice(ratios, count) * CHLORINE_G_MOL)

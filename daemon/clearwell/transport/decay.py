"""First-order decay as EPANET models it: in the bulk, and at the pipe wall as fast as the flow feeds it."""

import numpy as np

from clearwell.network.model import Network
from clearwell.times import DAY

_EPANET_STEP_S = 300


def pipe_decay_rates(
    network: Network, flow_m3s: np.ndarray, bulk_per_day: float, wall_m_per_day: float
) -> np.ndarray:
    """Per second, for each (period, link)."""
    rates = np.full(flow_m3s.shape, bulk_per_day / DAY, np.float32)
    if wall_m_per_day:
        pipes = np.flatnonzero(network.link_volume_m3 > 0)
        diameter = network.diameter_m[pipes].astype(np.float32)
        resistance: np.ndarray | float = DAY / wall_m_per_day
        if network.diffusivity_m2s:
            sherwood = _sherwood(network, np.abs(flow_m3s[:, pipes]), diameter, network.length_m[pipes])
            resistance = resistance + diameter / (sherwood * network.diffusivity_m2s)
        rates[:, pipes] += 4 / (diameter * resistance)
        # EPANET decays in straight 5 min steps, which in thin pipes is a few per cent faster. Follow it.
        rates = np.maximum(rates, -np.log1p(-np.minimum(rates * _EPANET_STEP_S, 0.5)) / _EPANET_STEP_S)
    return rates


def _sherwood(network: Network, flow: np.ndarray, diameter: np.ndarray, length: np.ndarray) -> np.ndarray:
    reynolds = 4 * flow / (np.pi * diameter * network.viscosity_m2s)
    schmidt = network.viscosity_m2s / network.diffusivity_m2s
    graetz = (diameter / length).astype(np.float32) * reynolds * schmidt
    laminar = 3.65 + 0.0668 * graetz / (1 + 0.04 * graetz**0.667)
    turbulent = 0.0149 * reynolds**0.88 * schmidt**0.333
    return np.where(reynolds < 1, 2, np.where(reynolds < 2300, laminar, turbulent))

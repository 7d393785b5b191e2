"""Reads the parts of an open project into a metric `Network`."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from clearwell.network.model import LinkKind, Network, NodeKind, Tanks
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.toolkit import EpanetError, Project
from clearwell_adapters.epanet.units import FOOT

# EPANET gives both relative to these: water and chlorine at 20 degrees.
_WATER_VISCOSITY_M2S = 1.1e-5 * FOOT**2
_CHLORINE_DIFFUSIVITY_M2S = 1.3e-8 * FOOT**2


class DemandCategory(NamedTuple):
    node: int
    category: int
    base: float
    pattern: int  # 0: constant


def read_demands(project: Project, nodes: Iterable[int] | None = None) -> list[DemandCategory]:
    """Every demand that is not zero, at these nodes or all, in EPANET's indices and units."""
    default_pattern = int(project.option(codes.DEFAULT_PATTERN))
    demands = []
    for node in range(1, project.node_count + 1) if nodes is None else nodes:
        for category in range(1, project.get_int("getnumdemands", node) + 1):
            if base := project.get_float("getbasedemand", node, category):
                pattern = project.get_int("getdemandpattern", node, category) or default_pattern
                demands.append(DemandCategory(node, category, base, pattern))
    return demands


def read_network(project: Project, demands: list[DemandCategory]) -> Network:
    units = project.units
    nodes, links = range(1, project.node_count + 1), range(1, project.link_count + 1)
    node_kind = np.array([project.get_int("getnodetype", node) for node in nodes], np.int8)
    link_kind = np.array([project.get_int("getlinktype", link) for link in links], np.int8)
    link_kind[link_kind > LinkKind.VALVE] = LinkKind.VALVE
    ends = np.array([project.get("getlinknodes", link, kinds="ii") for link in links], np.int32) - 1
    drawn, net = _mean_demands(project, demands)
    return Network(
        node_ids=tuple(project.get_text("getnodeid", node) for node in nodes),
        node_kind=node_kind,
        elevation_m=project.node_values(codes.ELEVATION) * units.length_m,
        coordinates=np.array([_coordinates(project, node) for node in nodes]),
        mean_demand_m3s=np.where(drawn > 0, drawn, net),
        fed_junctions=tuple(np.flatnonzero(net < 0).tolist()),
        link_ids=tuple(project.get_text("getlinkid", link) for link in links),
        link_kind=link_kind,
        link_start=ends[:, 0].copy(),
        link_end=ends[:, 1].copy(),
        length_m=project.link_values(codes.LENGTH) * units.length_m * (link_kind <= LinkKind.PIPE),
        diameter_m=project.link_values(codes.DIAMETER) * units.diameter_m,
        tanks=_tanks(project, np.flatnonzero(node_kind == NodeKind.TANK)),
        viscosity_m2s=project.option(codes.VISCOSITY) * _WATER_VISCOSITY_M2S,
        diffusivity_m2s=project.option(codes.DIFFUSIVITY) * _CHLORINE_DIFFUSIVITY_M2S,
    )


def _coordinates(project: Project, node: int) -> list[float]:
    try:
        return project.get("getcoord", node, kinds="dd")
    except EpanetError:
        return [np.nan, np.nan]


def _mean_demands(project: Project, demands: list[DemandCategory]) -> tuple[np.ndarray, np.ndarray]:
    """By node: what its customers draw, and that less what its wells feed in."""
    patterns = {demand.pattern for demand in demands} - {0}
    factor = {0: 1.0} | {each: project.get_float("getaveragepatternvalue", each) for each in patterns}
    mean = np.zeros((2, project.node_count))
    for demand in demands:
        flow = demand.base * factor[demand.pattern]
        mean[:, demand.node - 1] += max(flow, 0.0), flow
    mean *= project.option(codes.DEMAND_MULTIPLIER) * project.units.flow_m3s
    return mean[0], mean[1]


def _tanks(project: Project, nodes: np.ndarray) -> Tanks:
    def read(code: int, unit: float) -> np.ndarray:
        return np.array([project.node_value(node + 1, code) for node in nodes]) * unit

    metre, cubic_metre = project.units.length_m, project.units.volume_m3
    return Tanks(
        node=nodes,
        min_level_m=read(codes.MIN_LEVEL, metre),
        max_level_m=read(codes.MAX_LEVEL, metre),
        initial_level_m=read(codes.TANK_LEVEL, metre),
        min_volume_m3=read(codes.MIN_VOLUME, cubic_metre),
        max_volume_m3=read(codes.MAX_VOLUME, cubic_metre),
        mixing=read(codes.MIXING_MODEL, 1).astype(np.int8),
        mixing_zone_m3=read(codes.MIXING_ZONE_VOLUME, cubic_metre),
    )

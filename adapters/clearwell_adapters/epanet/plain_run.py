"""Runs a project as its file says, from start to end, setting nothing on the way."""

import ctypes
from collections.abc import Iterable, Mapping

import numpy as np

from clearwell.network.hydraulics import HydraulicState, Replay
from clearwell.network.model import Network
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.demands import Wells
from clearwell_adapters.epanet.recorder import Recorder
from clearwell_adapters.epanet.stepper import Stepper
from clearwell_adapters.epanet.toolkit import Project
from clearwell_adapters.epanet.topology import read_demands


def run_plainly(
    project: Project,
    network: Network,
    name: str,
    start: HydraulicState,
    hydrants_m3s: Mapping[int, np.ndarray],
    quality: bool,
    well_nodes: Iterable[int] = (),
) -> Replay:
    """`hydrants_m3s` says how much of a node's demand in each pattern step is a hydrant's.

    `well_nodes` are those with a negative demand, from 1. Reading every node's would be slow on a city.
    The end state has the tanks' levels, but not the links' states.
    """
    recorder, stepper = Recorder(project, network), Stepper(project, network, name)
    duration_s, pattern_step_s = project.time(codes.DURATION), project.time(codes.PATTERN_STEP)
    stepper.begin(duration_s, project.time(codes.HYDRAULIC_STEP), project.get_int("getcount", codes.CONTROLS))
    tanks, ignored = recorder.nodes[network.tanks.node], ctypes.byref(ctypes.c_long())
    project.call("openH")
    project.call("initH", 0)
    if quality:
        project.call("openQ")
        project.call("initQ", 0)
    volumes_m3 = project.tank_volumes_m3(tanks)
    times_s, samples = [0], []

    def sample() -> None:
        samples.append(project.node_values(codes.QUALITY)[recorder.nodes].astype(np.float32))

    while times_s[-1] < duration_s:
        stepper.solve()
        period = times_s[-1] // pattern_step_s
        recorder.note_hydrants({node: flows[period] for node, flows in hydrants_m3s.items() if flows[period]})
        recorder.record()
        if quality:
            project.call("runQ", ignored)
            sample()
        times_s.append(min(times_s[-1] + stepper.advance(), duration_s))
        if quality:
            project.call("nextQ", ignored)
    if quality:
        sample()
    levels_m = project.node_values(codes.HEAD)[tanks] * project.units.length_m
    unknown = np.full(network.link_count, np.nan)
    levels_m -= network.elevation_m[network.tanks.node]
    end = HydraulicState(start.time_s + duration_s, levels_m, unknown)
    wells = Wells(project, network, read_demands(project, well_nodes))
    absolute_s = [start.time_s + time_s for time_s in times_s]
    fed = wells.inflows(np.array(times_s[:-1]))
    hydraulics = recorder.result(absolute_s, volumes_m3, end, stepper.converged, fed)
    stepper.check_finite(hydraulics)
    clean = np.broadcast_to(np.float32(0), (len(times_s), network.node_count))
    return Replay(hydraulics, np.array(samples) if quality else clean)

"""A design replayed as anyone would in EPANET: flow-paced sources with hourly patterns, in one long run.

It shares only the toolkit binding with the product, and keeps the file's own demand-driven analysis,
time steps and quality tolerance.
"""

import ctypes
import re

import numpy as np

from clearwell.times import DAY, HOUR
from clearwell_adapters.epanet.toolkit import Project, codes

DEMAND = 9


def net3_text(text, stations, bulk_per_day, wall_m_per_day, days):
    """Net3 with the stations, and its lake pump running from 01:00 to 15:00 every day."""
    text = re.sub(r"(?im)^\s*Link\s+10\s+\w+\s+AT\s+TIME.*$", "", text)
    patterns = "".join(
        f"dose{index} {dose}\n" for index, station in enumerate(stations) for dose in station["doses_mg_l"]
    )
    sources = "".join(
        f"{station['node']} FLOWPACED 1 dose{index}\n" for index, station in enumerate(stations)
    )
    added = f"""
[CONTROLS]
LINK 10 OPEN AT CLOCKTIME 1 AM
LINK 10 CLOSED AT CLOCKTIME 3 PM
[PATTERNS]
{patterns}
[SOURCES]
{sources}
[REACTIONS]
GLOBAL BULK {-bulk_per_day}
GLOBAL WALL {-wall_m_per_day / 0.3048}
[OPTIONS]
QUALITY Chlorine mg/L
[TIMES]
DURATION {24 * days}
[END]
"""
    return text.replace("[END]", added)


def last_day(text, days):
    """Hourly demands and concentrations at the junctions."""
    project, time_s, step_s = Project(text), ctypes.c_long(), ctypes.c_long(1)
    junctions = project.node_count - project.get_int("getcount", codes.STORAGE)
    for function, arguments in (("openH", ()), ("initH", (0,)), ("openQ", ()), ("initQ", (0,))):
        project.call(function, *arguments)
    demands, values = [], []
    while step_s.value:
        project.call("runH", ctypes.byref(time_s))
        project.call("runQ", ctypes.byref(time_s))
        if time_s.value % HOUR == 0 and (days - 1) * DAY <= time_s.value < days * DAY:
            demands.append(project.node_values(DEMAND)[:junctions].clip(0))
            values.append(project.node_values(codes.QUALITY)[:junctions])
        project.call("nextH", ctypes.byref(step_s))
        project.call("nextQ", ctypes.byref(step_s))
    project.close()
    return np.array(demands), np.array(values)


def score_net3(text, stations, days=30):
    """The safe share, the share under the THM limit, and the highest THM."""
    demand, residual = last_day(net3_text(text, stations, 0.55, 0.09, days), days)
    _, applied = last_day(net3_text(text, stations, 0, 0, days), days)
    thm = 40 * (applied - residual)
    safe = (residual >= 0.2) & (residual <= 4)
    return demand[safe].sum() / demand.sum(), 1 - demand[thm > 80].sum() / demand.sum(), thm[demand > 0].max()

"""Dose schedules on the local clock. Rates are mg/L if flow-paced and g/s if constant-mass."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

from clearwell.boosters.settings import BoosterSettings, Station
from clearwell.network.actions import Injection
from clearwell.network.model import Network
from clearwell.times import HOUR, MINUTE


def design_doses(
    network: Network, settings: BoosterSettings, start_s: int, end_s: int, timezone: str = "UTC"
) -> list[Injection]:
    """What the stations dose when nothing else is in force."""
    edges = hour_edges(start_s, end_s, timezone)
    hours = local_hours(edges[:-1], timezone)
    doses = []
    for station in settings.stations:
        rates = design_rates(station)
        doses += as_injections(network.node(station.id), station.paced, edges, [rates[h] for h in hours])
    return doses


def design_rates(station: Station) -> tuple[float, ...]:
    if station.rates_g_min is not None:
        return tuple(rate / MINUTE for rate in station.rates_g_min)
    return station.doses_mg_l or (0.0,) * 24


def hour_edges(start_s: int, end_s: int, timezone: str) -> list[int]:
    """Both ends, and every whole local hour between them."""
    if end_s <= start_s:
        return [start_s]
    local = datetime.fromtimestamp(start_s, ZoneInfo(timezone))
    return [start_s, *range(start_s + HOUR - local.minute * MINUTE - local.second, end_s, HOUR), end_s]


def local_hours(times_s: Iterable[int], timezone: str) -> list[int]:
    zone = ZoneInfo(timezone)
    return [datetime.fromtimestamp(time_s, zone).hour for time_s in times_s]


def as_injections(node: int, paced: bool, edges: Sequence[int], rates: Iterable[float]) -> list[Injection]:
    """One injection for each run of equal rates."""
    doses: list[Injection] = []
    for (start_s, end_s), rate in zip(pairwise(edges), rates, strict=True):
        if doses and doses[-1].rate == rate:
            doses[-1] = doses[-1]._replace(end_s=int(end_s))
        else:
            doses.append(Injection(int(node), int(start_s), int(end_s), float(rate), paced))
    return doses


def rate_at(doses: Iterable[Injection], node: int, time_s: int) -> float | None:
    """The rate in force up to `time_s`, or else from it; None when the doses do not reach that moment."""
    touching = [dose for dose in doses if dose.node == node and dose.start_s <= time_s <= dose.end_s]
    return min(touching, key=lambda dose: dose.start_s).rate if touching else None

"""One cycle of the rolling horizon: correct the present by the sensors, then choose the coming doses."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from clearwell.boosters.calibration import Fit, Observation, fit_to_sensors, traces
from clearwell.boosters.horizon import Horizon
from clearwell.boosters.limits import Limits, periods, station_limits
from clearwell.boosters.present import (
    History,
    applied_water,
    chlorine_operator,
    usually_applied,
    without_reactions,
)
from clearwell.boosters.schedule import design_doses, hour_edges, rate_at
from clearwell.boosters.settings import BoosterSettings
from clearwell.errors import InputError
from clearwell.network.actions import Action, Injection
from clearwell.network.chemistry import Chemistry
from clearwell.network.hydraulics import HydraulicState
from clearwell.network.model import Network
from clearwell.ports import Simulator
from clearwell.times import DAY, HOUR
from clearwell.transport import Water, react

__all__ = ["Dosing", "History", "redose"]

Basis = Literal["sensors", "model", "design", "held", "off"]
MEMORY_VERSION = 1
FIT_WINDOW_S = 12 * HOUR
STALE_AFTER_S = 3 * HOUR


class Memory(BaseModel):
    """What one cycle hands to the next."""

    version: int = MEMORY_VERSION
    time_s: int | None = None
    fit: Fit = Fit()
    incident_s: int = 0  # when one was last open; readings up to then say nothing about decay
    held: dict[str, float] | None = None  # by station, the rates as the open incident began
    applied_mg_l: list[float] = []  # by node, about a day ago


@dataclass(frozen=True)
class Dosing:
    doses: list[Injection]
    memory: dict[str, Any]
    decay_scale: float
    basis: Basis
    # Forecasts for the next 24 hours; None while no water is delivered.
    safe_share: float | None = None
    chlorine_kg_day: float | None = None
    thm_max_ug_l: float | None = None


def redose(
    simulator: Simulator,
    state: HydraulicState,
    water: Water,
    actions: Sequence[Action],
    chemistry: Chemistry,
    settings: BoosterSettings,
    memory: dict[str, Any] | None,
    evidence: Sequence[Observation],
    doses_in_force: Sequence[Injection],
    incident: bool,
    *,
    history: History | None = None,
    timezone: str = "UTC",
) -> Dosing:
    """Doses for the next day. `evidence` holds healthy sensors only; `chemistry` is unscaled."""
    network, now_s, kept = simulator.network, state.time_s, _recall(memory)
    if not settings.stations:
        return Dosing([], kept.model_dump(mode="json"), kept.fit.decay_scale, "design")
    since_last_s = HOUR if kept.time_s is None else max(now_s - kept.time_s, 0)
    edges_s = hour_edges(now_s, now_s + settings.horizon_h * HOUR, timezone)
    design = design_doses(network, settings, now_s, edges_s[-1], timezone)
    nodes = [network.node(station.id) for station in settings.stations]
    planned = _rates([doses_in_force, design], nodes, [now_s, *(edge + 1 for edge in periods(edges_s)[:-1])])
    in_force, guess = planned[:, 0], planned[:, 1:]
    _note_incident(kept, incident, now_s, settings, in_force)
    if len(kept.applied_mg_l) != network.node_count:
        usual = design_doses(network, settings, now_s, now_s + DAY, timezone)
        kept.applied_mg_l = usually_applied(simulator, state, water, chemistry, usual).round(4).tolist()

    corrected = False
    if history is not None and history.state.time_s < now_s:
        water, applied, corrected = _rerun(simulator, history, now_s, chemistry, evidence, kept, since_last_s)
    else:
        applied = applied_water(network, water, np.array(kept.applied_mg_l))
    operator = chlorine_operator(simulator, state, water, edges_s[-1], actions, chemistry)
    operator = operator.with_decay_scaled(kept.fit.decay_scale)
    horizon = Horizon(operator, chemistry, settings, water, applied, kept.fit.level)
    flows_m3s = operator.through_m3[:, nodes].sum(axis=0) / (edges_s[-1] - now_s)

    def limits_over(edges_s: list[int]) -> Limits:
        return station_limits(network, settings, chemistry, edges_s, in_force, flows_m3s, since_last_s)

    basis = _basis(settings, incident, corrected, _has_news(network, evidence, now_s))
    if basis == "design":
        limits = limits_over(edges_s)
        rates = _back_to_design(limits, _rates([design], nodes, [e + 1 for e in edges_s[:-1]]), in_force)
    elif basis == "off":  # at once, as a pump can always be stopped; primary disinfection goes on
        limits = station_limits(network, settings, chemistry, edges_s, 0 * in_force, flows_m3s, 0)
        rates = limits.lowest
    else:
        limits = limits_over(periods(edges_s))
        if basis == "held" and kept.held is not None:
            limits = limits.capped(np.array([kept.held.get(station.id, 0) for station in settings.stations]))
        rates = horizon.optimise(limits, guess)

    doses = limits.injections(np.round(rates, 5))
    forecast = horizon.forecast(doses) or ()
    kept.time_s = now_s
    published = [
        dose._replace(end_s=min(dose.end_s, now_s + DAY)) for dose in doses if dose.start_s < now_s + DAY
    ]
    return Dosing(published, kept.model_dump(mode="json"), kept.fit.decay_scale, basis, *forecast)


def _recall(memory: dict[str, Any] | None) -> Memory:
    if memory and memory.get("version", MEMORY_VERSION) > MEMORY_VERSION:
        raise InputError(f"the boosters' state has version {memory['version']}, from a newer Clearwell")
    return Memory.model_validate(memory or {})


def _rates(schedules: Sequence[Sequence[Injection]], nodes: list[int], times_s: list[int]) -> np.ndarray:
    """(nodes, times), from the first schedule that reaches each moment."""
    rates = np.zeros((len(nodes), len(times_s)))
    for row, node in enumerate(nodes):
        own = [[dose for dose in schedule if dose.node == node] for schedule in schedules]
        for column, time_s in enumerate(times_s):
            found = (rate_at(schedule, node, time_s) for schedule in own)
            rates[row, column] = next((rate for rate in found if rate is not None), 0.0)
    return rates


def _note_incident(
    kept: Memory, incident: bool, now_s: int, settings: BoosterSettings, in_force: np.ndarray
) -> None:
    if not incident:
        kept.held = None
        return
    kept.incident_s = now_s
    if kept.held is None:
        kept.held = {
            station.id: float(rate) for station, rate in zip(settings.stations, in_force, strict=True)
        }


def _rerun(
    simulator: Simulator,
    history: History,
    now_s: int,
    chemistry: Chemistry,
    evidence: Sequence[Observation],
    kept: Memory,
    since_last_s: int,
) -> tuple[Water, Water, bool]:
    """Update the fit. Returns the present chlorine, the chlorine applied, and whether sensors had a say."""
    network, start_s = simulator.network, history.state.time_s
    operator = chlorine_operator(simulator, history.state, history.water, now_s, history.actions, chemistry)
    sensors = traces(network, evidence, max(now_s - FIT_WINDOW_S, start_s, kept.incident_s), now_s)
    kept.fit = fit_to_sensors(
        operator, history.water, chemistry, history.doses, sensors, kept.fit, since_last_s / HOUR
    )
    fitted = operator.with_decay_scaled(kept.fit.decay_scale)
    water = react(fitted, chemistry, [history.doses], history.water, keep_water=True).water

    # The twin does not carry the chlorine applied. A day's run flushes the pipes, and the tanks are
    # remembered: their values move towards the run's end as its start catches up with it.
    before = np.array(kept.applied_mg_l)
    applied = without_reactions(
        operator, chemistry, history.doses, applied_water(network, history.water, before)
    )
    assert water is not None and applied.water is not None
    caught_up = min(since_last_s / (now_s - start_s), 1.0)
    kept.applied_mg_l = np.round(before + caught_up * (applied.water.node_values[:, 0] - before), 4).tolist()
    return water, applied.water, len(sensors) > 1


def _has_news(network: Network, evidence: Sequence[Observation], now_s: int) -> bool:
    return any(
        seen.time_s > now_s - STALE_AFTER_S and seen.sensor in network.node_index
        for seen in reversed(evidence)
    )


def _basis(settings: BoosterSettings, incident: bool, corrected: bool, has_news: bool) -> Basis:
    if incident and settings.during_incident != "adapt":
        return "held" if settings.during_incident == "hold" else "off"
    if not has_news:
        return "design"
    return "sensors" if corrected else "model"


def _back_to_design(limits: Limits, design: np.ndarray, in_force: np.ndarray) -> np.ndarray:
    """The design schedule, with the present departure from it closed at the ramp limit."""
    departure = (in_force - design[:, 0])[:, None]
    left = np.sign(departure) * np.maximum(np.abs(departure) - np.cumsum(limits.ramp, axis=1), 0)
    return np.clip(design + left, limits.lowest[:, -1:], np.maximum(design, limits.highest[:, -1:]))

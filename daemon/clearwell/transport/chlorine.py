"""Chlorine with organic carbon and first-order decay. An instant contaminant is negative chlorine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from clearwell.network.chemistry import Chemistry
from clearwell.network.model import Network
from clearwell.times import HOUR
from clearwell.transport.batch import (
    Recording,
    Scenarios,
    Sources,
    batches,
    record_step,
    recording,
    stage_injections,
    starting_values,
)
from clearwell.transport.compiled import inlined, kernel
from clearwell.transport.lanes import aligned_rows, flushed, greater, lesser, load, spread, store
from clearwell.transport.operator import Operator, Rows, Terms
from clearwell.transport.water import Water

Rates = tuple[np.float32, np.float32]  # k2 per second, and k1 / k2
_LONGEST = 20  # time constants, after which the reaction is over


@dataclass(frozen=True, eq=False)
class Residuals:
    concentration: np.ndarray  # (steps, recorded nodes, scenarios); below zero, unreacted contaminant
    water: Water | None  # the first scenario's, with columns chlorine and carbon


def fresh_water(network: Network, chemistry: Chemistry) -> Water:
    return Water.uniform(network, (chemistry.source_chlorine_mg_l, chemistry.source_carbon_mg_l))


def react(
    operator: Operator,
    chemistry: Chemistry,
    scenarios: Scenarios,
    water: Water | None = None,
    record: Sequence[int] | np.ndarray | None = None,
    keep_water: bool = False,
) -> Residuals:
    """Injections add chlorine. First-order decay is the operator's: build it with the chemistry's rates."""
    network, nodes = operator.network, operator.network.node_count
    outside = np.tile([chemistry.source_chlorine_mg_l, chemistry.source_carbon_mg_l], (nodes, 1))
    for name, mg_l in chemistry.source_chlorine_by_node_mg_l.items():
        outside[network.node(name), 0] = mg_l
    start = np.concatenate([outside, starting_values(operator, water or fresh_water(network, chemistry))])
    slots = aligned_rows(2 * operator.slot_count)  # chlorine in the even rows, carbon in the odd
    rates = (np.float32(chemistry.k2_l_mg_h / HOUR), np.float32(chemistry.k1_l_mg_h / chemistry.k2_l_mg_h))
    recorded, end = recording(operator, record, len(scenarios)), None
    for lanes, sources in batches(operator, scenarios):
        slots[: start.size] = start.reshape(-1, 1)
        _react(
            operator.rows, operator.terms, operator.survival[0], rates, slots, sources, recorded, lanes.start
        )
        if keep_water and end is None:
            values = np.empty((len(operator.left.slot), 2), np.float32)
            _age_parcels(operator.left, operator.survival[1], rates, slots, aligned_rows(2), values)
            node_values = slots[:, 0].reshape(-1, 2)[operator.last_node_slot]
            end = Water(operator.left_first, operator.left_volume_m3, values, node_values)
    return Residuals(recorded.result(), end)


@inlined
def _aged(chlorine: Any, carbon: Any, age_s: float, survival: float, rates: Rates) -> tuple[Any, Any]:
    """Decay, react, decay. A long stay, with much of both, is cut into pieces to keep that order harmless."""
    k2_per_s, chlorine_per_carbon = rates
    span = k2_per_s * age_s
    pieces = min(1 + int(np.sqrt((1 - survival) * span * 200)), 32)
    decay = np.sqrt(survival) if pieces == 1 else np.float32(survival ** (0.5 / pieces))
    residual = greater(chlorine, 0)
    for _ in range(pieces):
        residual, carbon = _reacted(residual * decay, carbon, span / pieces, chlorine_per_carbon)
        residual = residual * decay
    return residual + lesser(chlorine, 0), carbon


@inlined
def _reacted(chlorine: Any, carbon: Any, span: float, chlorine_per_carbon: float) -> tuple[Any, Any]:
    """B = A - (k1/k2) D is constant, so D(t) = D / (1 + k2 t A (e^x - 1)/x), with x = k2 t B."""
    x = span * (chlorine - chlorine_per_carbon * carbon)
    beyond = greater(x * (-1 / _LONGEST), 1)  # far below zero, (e^x - 1)/x is just -1/x
    remaining = carbon * beyond / (beyond + span * chlorine * _growth(x))
    return greater(chlorine - chlorine_per_carbon * (carbon - remaining), 0), remaining


@inlined
def _growth(x: Any) -> Any:
    """(e^x - 1)/x, by a series at x/32 and five doublings."""
    y = lesser(greater(x, -_LONGEST), _LONGEST) * (1 / 32)
    value = 1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720)))))
    for _ in range(5):
        value = value * (1 + 0.5 * y * value)
        y = y + y
    return value


@kernel
def _react(
    rows: Rows,
    terms: Terms,
    survival: np.ndarray,
    rates: Rates,
    slots: np.ndarray,
    sources: Sources,
    recorded: Recording,
    first_scenario: int,
) -> None:
    for step in range(len(rows.step_first) - 1):
        stage_injections(sources, step)
        for row in range(rows.step_first[step], rows.step_first[step + 1]):
            chlorine, carbon = spread(0), spread(0)
            for term in range(rows.term_first[row], rows.term_first[row + np.uint32(1)]):
                slot = 2 * np.int64(terms.slot[term])
                a, d = load(slots, slot), load(slots, slot + 1)
                if terms.age_s[term] > 0:
                    a, d = _aged(a, d, terms.age_s[term], survival[term], rates)
                chlorine += terms.weight[term] * a
                carbon += terms.weight[term] * d
            node, target = rows.node[row], 2 * np.int64(rows.target[row])
            if node >= 0 and sources.due[node]:
                chlorine += load(sources.added, node)
                store(sources.added, node, spread(0))
                sources.due[node] = False
            store(slots, target, flushed(chlorine))
            store(slots, target + 1, flushed(carbon))
        record_step(rows, slots, 2, recorded, step, first_scenario)


@kernel
def _age_parcels(
    left: Terms,
    survival: np.ndarray,
    rates: Rates,
    slots: np.ndarray,
    pair: np.ndarray,
    values: np.ndarray,
) -> None:
    for parcel in range(len(left.slot)):
        slot = 2 * np.int64(left.slot[parcel])
        a, d = _aged(load(slots, slot), load(slots, slot + 1), left.age_s[parcel], survival[parcel], rates)
        store(pair, 0, a)
        store(pair, 1, d)
        values[parcel, 0], values[parcel, 1] = pair[0, 0], pair[1, 0]

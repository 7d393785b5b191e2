"""An ensemble forecast of whom the plume reaches, and when.

Each injection drawn from the source's posterior is carried by one member's flows. The members differ in
their demands and in whether the new plan is followed. A probability is the weight of the draws in which
a consumer's water exceeds the threshold.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from clearwell.detection.evidence import Evidence
from clearwell.network.actions import Action, Injection
from clearwell.network.hydraulics import Hydraulics, HydraulicState
from clearwell.network.model import Network
from clearwell.notice import tuning
from clearwell.notice.places import consumer_nodes
from clearwell.notice.settings import NoticeSettings
from clearwell.ports import Simulator
from clearwell.source.responses import demand_ensemble, ensemble_size
from clearwell.transport import build_operator, forward
from clearwell.transport.lanes import WIDTH


class Exposure(BaseModel):
    """One consumer's forecast."""

    past: float = 0.0  # the probability that the plume has been here
    ahead: float = 0.0  # that it is here, or will be before the forecast ends
    arrival_s: int | None = None  # by when that is likely enough for a notice
    clear_s: int | None = None  # from when it is too unlikely for one; None if not within the forecast


class Reach(BaseModel):
    time_s: int
    consumers: dict[str, Exposure]  # those whom some draw reaches


class Course(NamedTuple):
    """What the network has done, and what it may do."""

    start: HydraulicState  # from before every draw
    past_actions: Sequence[Action]
    present: HydraulicState
    futures: Sequence[Sequence[Action]]  # each as likely as the others


class Spans(NamedTuple):
    """By consumer and draw: when the water exceeds the threshold. Infinite where it never does."""

    first_ahead_s: np.ndarray
    last_s: np.ndarray
    past: np.ndarray


class Ensemble:
    """Each of `members` is run with a simulator, in any process, and `reach` joins their results."""

    def __init__(
        self,
        network: Network,
        course: Course,
        draws: Sequence[tuple[Injection, float]],
        settings: NoticeSettings,
        threshold_mg_l: float,
        demand_error: float,
        seen: Sequence[Injection] = (),
    ) -> None:
        """`seen` is certain, and so is added to every draw."""
        self._network, self._now_s, self._probability = network, course.present.time_s, settings.probability
        self._nodes = consumer_nodes(network, settings)
        scenarios = [[draw, *seen] for draw, _ in draws] or [list(seen)]
        steps = (self._now_s + tuning.AHEAD_S - course.start.time_s) // tuning.STEP_S
        count = min(ensemble_size(network.node_count, steps, len(draws)), tuning.MOST_MEMBERS, len(scenarios))
        demands = cycle(demand_ensemble(network.node_count, count, demand_error, seed=0))
        self.members: list[Callable[[Simulator], Spans]] = [
            partial(_spans, course, actions, factors, scenarios[member::count], self._nodes, threshold_mg_l)
            for member, factors, actions in zip(range(count), demands, cycle(course.futures))
        ]
        weights = [weight for member in range(count) for _, weight in draws[member::count]] or [1.0]
        self._weights = np.array(weights) / sum(weights)

    def reach(self, results: Sequence[Spans]) -> Reach:
        spans = Spans(*map(np.hstack, zip(*results, strict=True)))
        return _summary(self._network, self._nodes, spans, self._weights, self._now_s, self._probability)


def measured_plumes(
    network: Network, evidence: Iterable[Evidence], chlorine_demand: float, now_s: int
) -> list[Injection]:
    """Each clear loss of chlorine, as the least contaminant that must have passed that place."""
    plumes: list[Injection] = []
    for name, time_s, observed, expected, sigma in sorted(evidence):
        lost, node = expected - observed, network.node_index.get(name)
        if node is None or lost <= max(tuning.LOST_SHARE * expected, tuning.LOST_SIGMAS * sigma):
            continue
        start_s, mg_l = int(min(time_s, now_s)) - tuning.STEP_S, lost / chlorine_demand
        plume = Injection(node, start_s, start_s + tuning.STEP_S + tuning.LOSS_LASTS_S, mg_l, paced=True)
        if plumes and (last := plumes[-1]).node == node and last.end_s >= start_s:
            plume = plumes.pop()._replace(end_s=plume.end_s, rate=max(last.rate, mg_l))
        plumes.append(plume)
    return plumes


def _runs(
    simulator: Simulator, course: Course, actions: Sequence[Action], factors: np.ndarray | None
) -> Iterator[Hydraulics]:
    now_s = course.present.time_s
    stages = (course.start, now_s, course.past_actions), (course.present, now_s + tuning.AHEAD_S, actions)
    for state, end_s, held in stages:
        for _, until_s in pairwise([*range(state.time_s, end_s, tuning.PIECE_S), end_s]):
            run = simulator.simulate(state, until_s, held, demand_factors=factors)
            state = run.end
            yield run


def _spans(
    course: Course,
    actions: Sequence[Action],
    factors: np.ndarray | None,
    scenarios: Sequence[Sequence[Injection]],
    nodes: np.ndarray,
    threshold_mg_l: float,
    simulator: Simulator,
) -> Spans:
    network, now_s = simulator.network, course.present.time_s
    runs = list(_runs(simulator, course, actions, factors))
    shape, water = (len(nodes), len(scenarios)), None
    spans = Spans(np.full(shape, np.inf), np.full(shape, -np.inf), np.zeros(shape, bool))
    for run in runs:
        operator, goes_on = build_operator(network, run, tuning.STEP_S, water), run is not runs[-1]
        ends = []
        for first in range(0, len(scenarios), WIDTH):  # more at once are no quicker, and take more memory
            lanes = slice(first, first + WIDTH)
            start = water and water.with_values(water.values[:, lanes], water.node_values[:, lanes])
            result = forward(operator, scenarios[lanes], start, nodes, keep_water=goes_on, decay=False)
            own = Spans(*(each[:, lanes] for each in spans))
            _extend(own, operator.edges_s, result.concentration > threshold_mg_l, now_s)
            ends += [result.water] if result.water else []
        if ends:
            values = np.hstack([end.values for end in ends]), np.hstack([end.node_values for end in ends])
            water = ends[0].with_values(*values).merged(tuning.MERGED_SHARE * threshold_mg_l)
    return spans


def _extend(spans: Spans, edges_s: np.ndarray, above: np.ndarray, now_s: int) -> None:
    """By a run's steps. `above` is by step, consumer and draw."""
    reached = np.nonzero(above.any(axis=0))
    above, from_s, to_s = above[:, reached[0], reached[1]], edges_s[:-1], edges_s[1:]
    spans.last_s[reached] = to_s[::-1][above[::-1].argmax(axis=0)]
    spans.past[reached] |= above[to_s <= now_s].any(axis=0)
    ahead = above & (to_s >= now_s)[:, None]
    first_s = np.where(ahead.any(axis=0), np.maximum(from_s, now_s)[ahead.argmax(axis=0)], np.inf)
    spans.first_ahead_s[reached] = np.minimum(spans.first_ahead_s[reached], first_s)


def _summary(
    network: Network, nodes: np.ndarray, spans: Spans, weights: np.ndarray, now_s: int, probability: float
) -> Reach:
    past, ahead = spans.past @ weights, np.isfinite(spans.first_ahead_s) @ weights
    arrival_s = _quantile(spans.first_ahead_s, weights, probability)
    clear_s = -_quantile(-spans.last_s, weights, tuning.RELEASE_SHARE * probability)
    consumers = {
        network.node_ids[nodes[i]]: Exposure(
            past=round(past[i], 3),
            ahead=round(ahead[i], 3),
            arrival_s=int(arrival_s[i]) if np.isfinite(arrival_s[i]) else None,
            clear_s=int(max(clear_s[i], 0)) if clear_s[i] < now_s + tuning.AHEAD_S else None,
        )
        for i in np.flatnonzero(past + ahead)
    }
    return Reach(time_s=now_s, consumers=consumers)


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> np.ndarray:
    """Of each row: the least value up to which the weights come to `share`."""
    order = np.argsort(values, axis=1, kind="stable")
    place = (np.cumsum(weights[order], axis=1) >= share - 1e-9).argmax(axis=1)
    rows = np.arange(len(values))
    return values[rows, order[rows, place]]

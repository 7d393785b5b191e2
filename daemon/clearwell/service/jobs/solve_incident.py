"""One step of an incident's rolling horizon: locate the source, plan against it, and forecast."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from clearwell.network.actions import Action, Injection
from clearwell.network.hydraulics import HydraulicState
from clearwell.network.model import Network
from clearwell.notice.reach import Spans
from clearwell.packing import unpack_state
from clearwell.ports import InProcess, Simulator, Stopwatch, Workers, side_by_side
from clearwell.response.planner import Cycle
from clearwell.response.problem.situation import Budget, Situation
from clearwell.response.result.forecast import Forecast
from clearwell.response.result.plan import Contribution, ResponsePlan
from clearwell.service import tuning
from clearwell.service.api.events import Json
from clearwell.service.api.messages import Source
from clearwell.service.control.schedules import covered, joined, not_over, within
from clearwell.service.jobs.requests import Finding, Hypothesis, IncidentRequest, IncidentResult, Search
from clearwell.service.jobs.solve_reach import reach_ensemble
from clearwell.service.jobs.strength import of_equal_mass, strength_range
from clearwell.service.measures import measure
from clearwell.service.packing import unpack_evidence
from clearwell.site import Site
from clearwell.source.locate import locate
from clearwell.source.location import Pin, Suspect
from clearwell.times import HOUR, rfc3339, seconds
from clearwell.transport import Water
from clearwell.twin.quality import QualityRun, run_quality


def solve_incident(
    request: IncidentRequest,
    now_s: int,
    site: Site,
    simulator: Simulator,
    stopwatch: Stopwatch,
    workers: Workers | None,
) -> IncidentResult:
    predictor = _Predictor(request, site, simulator)
    finding, start_s = _find(request, now_s, site, predictor.twin, workers), request.takes_effect_s
    end_s = start_s + round(site.response.horizon_h * HOUR)
    suspects = [_injection(each, simulator.network) for each in finding.sources[: tuning.SUSPECTS_GUARDED]]
    sources = [*suspects, *(source for source, _ in (*finding.hypotheses, *finding.draws))]
    situation = Situation(
        history_start=_before(sources, request.checkpoints, finding.history_start),
        past_actions=request.past_actions,
        now_s=start_s,
        sources=finding.hypotheses,
        current_actions=not_over(request.current_actions, start_s),
        unavailable=frozenset(request.unavailable),
        present=predictor.state,
        stuck=request.stuck,
        strength_range=strength_range(finding.sources),
        more_sources=of_equal_mass(finding.draws, end_s),
        suspects=suspects,
    )
    if work := request.fieldwork:
        ahead = [visit for visit in work.visits if visit.done_s > start_s]
        situation = replace(
            situation, crews=work.crews, current_visits=ahead, moved=work.moved, switched_s=work.switched_s
        )
    budget, began = Budget(request.seconds, request.evaluations, request.seed), stopwatch()
    # A plan moves the heads that drive the metered flows, so it takes only the twin's demands.
    planning = predictor.twin.averaged(start_s, end_s)
    cycle = Cycle(planning, situation, site.response, budget, stopwatch, workers or InProcess())
    plan = cycle.plan()
    evaluations = plan.explanation.evaluations
    search = Search(stopwatch() - began, evaluations) if budget.seconds and evaluations else None

    forecast = cycle.forecast(plan.actions)
    # What is in force runs on until this plan takes effect; the planner has only seen what comes after.
    meanwhile = within(not_over(request.current_actions, now_s), end_s=start_s) if start_s > now_s else []
    actions = joined([*meanwhile, *plan.actions]) if meanwhile else list(plan.actions)
    ensemble = reach_ensemble(request, finding, actions, site, simulator.network)
    members = ensemble.members if ensemble else []
    parts: list[Callable[[_Predictor], object]] = [
        *(partial(_Predictor.follow, member=member) for member in members),
        *(
            partial(_Predictor.run, end_s=plan.horizon_s, actions=each)
            for each in dict.fromkeys(((), plan.actions))
        ),
    ]
    results = side_by_side(workers, simulator.network, predictor, *parts)
    untouched, planned = results[len(members)], results[-1]
    details = plan.payload() | {
        "measures": measure(simulator.network, site, planned).model_dump(),
        "no_action_measures": measure(simulator.network, site, untouched).model_dump(),
    }
    if not finding.hypotheses:
        why = finding.problem or "none was located"
        details["explanation"]["summary"] = f"No action: there is no source to plan against, as {why}."
    remains = _what_remains(simulator.network, site, forecast, untouched, finding.reacts)
    ongoing = sum(weight for source, weight in finding.hypotheses if source.end_s > now_s)
    made_meanwhile = [visit for visit in work.visits if visit.done_s <= start_s] if work else []
    details["explanation"]["contributions"] = _contributions(plan, actions)
    return IncidentResult(
        finding=finding,
        reach=ensemble.reach(results[: len(members)]) if ensemble else None,
        actions=actions,
        visits=None if plan.visits is None else [*made_meanwhile, *plan.visits],
        valid_until_s=plan.horizon_s,
        details=details,
        forecast=forecast.payload(),
        search=search,
        plume_gone=not remains.foreseen and remains.unreacted_mg_l < site.loop.all_clear_mg_l,
        foreseen=remains.foreseen,
        in_tanks=remains.in_tanks,
        remains_at=remains.places if ongoing <= tuning.ONGOING_PROBABILITY else [],
    )


def _contributions(plan: ResponsePlan, actions: list[Action]) -> list[Json]:
    """One for each published action, which may be a planned one joined to what runs meanwhile."""
    planned = list(zip(plan.actions, plan.explanation.contributions, strict=True))
    found = (
        next((why for part, why in planned if covered([part], [action], part.start_s)), Contribution())
        for action in actions
    )
    return [why.model_dump(mode="json") for why in found]


class _Predictor:
    """The twin, brought to the moment when the plan takes effect."""

    def __init__(self, request: IncidentRequest, site: Site, simulator: Simulator) -> None:
        self._request, self._site = request, site
        self.twin = request.present.simulator(simulator)
        self.state, self._water = unpack_state(request.present.state), Water.from_dict(request.present.water)
        if request.takes_effect_s > self.state.time_s:
            meanwhile = self.run(request.takes_effect_s, request.current_actions)
            self.state, self._water = meanwhile.hydraulics.end, meanwhile.water

    def run(self, end_s: int, actions: Sequence[Action]) -> QualityRun:
        present, actions = self._request.present, [*self._request.stuck, *actions]
        chemistry, doses, inlets = self._site.chemistry, present.doses, present.inlets_mg_l
        decay = present.decay(self.twin.network, chemistry)
        return run_quality(
            self.twin, chemistry, decay, self.state, self._water, end_s, actions, doses, inlets
        )

    def follow(self, member: Callable[[Simulator], Spans]) -> Spans:
        return member(self.twin)


def _before(sources: Sequence[Injection], checkpoints: list[Json], oldest: Json) -> HydraulicState:
    """The planner runs the history several times over, so it starts no earlier than it must."""
    first_s = min((source.start_s for source in sources), default=np.inf)
    earlier = [state for state in checkpoints if state["time_s"] <= first_s]
    return unpack_state(earlier[-1] if earlier else oldest)


def _find(
    request: IncidentRequest, now_s: int, site: Site, simulator: Simulator, workers: Workers | None
) -> Finding:
    """A sensor that is shelved or suspect takes its evidence along; what it has shown still stands."""
    if request.locate_from is None:
        return request.finding
    location = locate(
        simulator,
        unpack_state(request.locate_from),
        now_s,
        within(request.past_actions, end_s=now_s),
        unpack_evidence(request.evidence),
        site.chemistry,
        site.source,
        pinned=Pin(request.pinned) if request.pinned else None,
        workers=workers,
    )
    if request.finding.hypotheses and not location.hypotheses:
        return request.finding
    return Finding(
        history_start=request.locate_from,
        hypotheses=[Hypothesis(*each) for each in location.hypotheses],
        draws=[Hypothesis(*each) for each in location.draws],
        sources=[_source(suspect) for suspect in location.nodes[: tuning.SOURCES_SHOWN]],
        credible_set=location.credible_set,
        sample_at=location.sample_at,
        explained=location.explained,
        problem=location.reason or None,
        reacts=request.reacts,
        unexplained=location.unexplained,
        plume_at=location.plume_at,
        quiet_likelihood=location.quiet_likelihood,
        quiet=location.quiet,
        tanks=location.tanks,
    )


def _source(suspect: Suspect) -> Source:
    return Source(
        node=suspect.id,
        probability=round(suspect.probability, 4),
        start=rfc3339(suspect.start_s),
        duration_h=round(suspect.duration_s / HOUR, 2),
        strength_g_s=float(f"{suspect.strength_g_s:.3g}"),
        strength_low_g_s=float(f"{suspect.strength_low_g_s:.2g}"),
        strength_high_g_s=float(f"{suspect.strength_high_g_s:.2g}"),
        ongoing_probability=round(suspect.ongoing, 3),
    )


def _injection(source: Source, network: Network) -> Injection:
    start_s = seconds(source.start)
    end_s = start_s + round(source.duration_h * HOUR)
    return Injection(network.node(source.node), start_s, end_s, source.strength_g_s)


class _Remains(NamedTuple):
    """What is forecast if all returns to normal now."""

    unreacted_mg_l: float  # the most contaminant that chlorine leaves, at a consumer or in a tank
    foreseen: list[str]  # the sensors that will still miss enough chlorine to raise an alarm
    in_tanks: bool  # whether a tank is still short of chlorine
    places: list[str]  # the nodes that have the most now, if they show the worst that is to come


def _what_remains(
    network: Network, site: Site, forecast: Forecast, clean: QualityRun, reacts: bool
) -> _Remains:
    nodes = np.array([network.node(name) for name in forecast.nodes], dtype=np.int64)
    neutralised = clean.chlorine_mg_l[:, nodes].min(axis=0) / site.chemistry.contaminant.chlorine_demand
    peak, tanks = forecast.no_action.mg_l.max(axis=0), np.isin(nodes, network.tanks.node)
    drawn = tanks | np.isin(nodes, network.consumers)
    unreacted = (peak - neutralised * reacts)[drawn]
    if not reacts:
        neutralised = np.full(len(nodes), tuning.PRESENCE_MG_L)
    noticeable = {forecast.nodes[at] for at in np.flatnonzero(peak > tuning.NOTICEABLE_SHARE * neutralised)}
    return _Remains(
        float(unreacted.max(initial=0.0)),
        sorted(noticeable & set(site.sensors)),
        bool((peak > tuning.TRACE_SHARE * neutralised)[tanks].any()),
        _fullest(forecast, tanks, drawn),
    )


def _fullest(forecast: Forecast, tanks: np.ndarray, drawn: np.ndarray) -> list[str]:
    """After the worst node come the tanks, as they hold the most water and for the longest."""
    now, peak = forecast.no_action.mg_l[0], forecast.no_action.mg_l[:, drawn].max(initial=0.0)
    if now.max(initial=0.0) < tuning.TESTABLE_SHARE * peak:
        return []
    others = [at for at in np.argsort(-now, kind="stable") if now[at] > 0]
    order = dict.fromkeys([*others[:1], *(at for at in others if tanks[at]), *others])
    return [forecast.nodes[at] for at in order][: tuning.CLEARANCE_PLACES]

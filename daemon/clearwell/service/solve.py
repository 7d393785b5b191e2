"""The slow work, for a worker process: locate the source, plan the response, set the doses."""

import numpy as np

from clearwell.boosters.live import History, redose
from clearwell.network.actions import Action
from clearwell.network.hydraulics import HydraulicState
from clearwell.network.model import Network
from clearwell.ports import Simulator, Stopwatch, Workers
from clearwell.readings import Reading
from clearwell.response.forecast import Forecast, forecast_plume
from clearwell.response.planner import plan_response
from clearwell.response.situation import Budget, Situation
from clearwell.service.demand import Adjusted
from clearwell.service.events import Job, Solve, Solved
from clearwell.service.flowing import Stretch, chlorine_and_carbon, flow, measure
from clearwell.service.jobs import (
    DosingAnswer,
    DosingQuestion,
    Finding,
    IncidentAnswer,
    IncidentQuestion,
    Present,
)
from clearwell.service.messages import Source
from clearwell.service.packing import unpack_array, unpack_evidence, unpack_state
from clearwell.service.schedules import not_over, switched, within
from clearwell.site import Site
from clearwell.source.locate import locate
from clearwell.source.location import Pin, Suspect
from clearwell.times import HOUR, rfc3339
from clearwell.transport import Water

SOURCES_SHOWN = 20


def solve(
    job: Job, site: Site, simulator: Simulator, stopwatch: Stopwatch, workers: Workers | None = None
) -> Solved:
    began = stopwatch()
    answer: IncidentAnswer | DosingAnswer
    if job.kind == "incident":
        question = IncidentQuestion.model_validate(job.inputs)
        answer = _respond(question, job.now_s, site, simulator, stopwatch, workers)
    else:
        answer = _dose(DosingQuestion.model_validate(job.inputs), site, simulator)
    return Solved(job.id, answer.model_dump(mode="json"), stopwatch() - began)


def _respond(
    question: IncidentQuestion,
    now_s: int,
    site: Site,
    simulator: Simulator,
    stopwatch: Stopwatch,
    workers: Workers | None,
) -> IncidentAnswer:
    # The plan itself is verified on the model as it is written, with the config's margin on demand.
    twin = _as_tracked(simulator, question.present)
    finding = _find(question, now_s, site, twin)
    present, start_s, network = question.present, question.takes_effect_s, simulator.network
    state, water = unpack_state(present.state), Water.from_dict(present.water)

    def run(state: HydraulicState, water: Water, end_s: int, actions: list[Action]) -> Stretch:
        actions = [*question.stuck, *actions]
        return flow(twin, site, state, water, end_s, actions, present.doses, present.decay_scale)

    if start_s > now_s:
        meanwhile = run(state, water, start_s, question.current_actions)
        state, water = meanwhile.hydraulics.end, meanwhile.water
    situation = Situation(
        history_start=unpack_state(finding.history_start),
        past_actions=question.past_actions,
        now_s=start_s,
        sources=finding.hypotheses,
        current_actions=not_over(question.current_actions, start_s),
        unavailable=frozenset(question.unavailable),
        present=state,
        stuck=question.stuck,
    )
    budget = Budget(question.seconds, question.evaluations, question.seed)
    plan = plan_response(simulator, situation, site.response, budget, stopwatch, workers)
    forecast = forecast_plume(simulator, situation, plan.actions, site.response)
    untouched = run(state, water, plan.horizon_s, [])
    planned = run(state, water, plan.horizon_s, list(plan.actions)) if plan.actions else untouched

    details = plan.payload() | {
        "measures": measure(network, site, planned).model_dump(),
        "no_action_measures": measure(network, site, untouched).model_dump(),
    }
    if not finding.hypotheses:
        details["explanation"]["summary"] = (
            f"No action: there is no source to plan against, as {finding.problem}."
        )
    # What is in force runs on until this plan takes effect; the planner has only seen what comes after.
    ending = within([each for each in question.current_actions if each not in plan.actions], end_s=start_s)
    actions = switched([*ending, *plan.actions], plan.actions, start_s) if start_s > now_s else plan.actions
    return IncidentAnswer(
        finding=finding,
        actions=list(actions),
        valid_until_s=plan.horizon_s,
        details=details,
        forecast=forecast.payload(),
        plume_gone=_unreacted_mg_l(network, site, forecast, untouched) < site.loop.all_clear_mg_l,
    )


def _as_tracked(simulator: Simulator, present: Present) -> Simulator:
    return Adjusted(simulator, unpack_array(present.demand_factors) if present.demand_factors else None)


def _find(question: IncidentQuestion, now_s: int, site: Site, simulator: Simulator) -> Finding:
    """A sensor that falls silent or is shelved takes its evidence along; what it has shown still stands."""
    if question.locate_from is None:
        return question.finding
    location = locate(
        simulator,
        unpack_state(question.locate_from),
        now_s,
        within(question.past_actions, end_s=now_s),
        unpack_evidence(question.evidence),
        site.chemistry,
        site.source,
        pinned=Pin(question.pinned) if question.pinned else None,
    )
    if question.finding.hypotheses and not location.hypotheses:
        return question.finding
    return Finding(
        history_start=question.locate_from,
        hypotheses=location.hypotheses,
        sources=[_source(suspect) for suspect in location.nodes[:SOURCES_SHOWN]],
        credible_set=location.credible_set,
        sample_at=location.sample_at,
        explained=location.explained,
        problem=location.reason or None,
    )


def _source(suspect: Suspect) -> Source:
    return Source(
        node=suspect.id,
        probability=round(suspect.probability, 4),
        start=rfc3339(suspect.start_s),
        duration_h=round(suspect.duration_s / HOUR, 2),
        strength_g_s=float(f"{suspect.strength_g_s:.3g}"),
        ongoing_probability=round(suspect.ongoing, 3),
    )


def _unreacted_mg_l(network: Network, site: Site, forecast: Forecast, clean: Stretch) -> float:
    """The most contaminant that chlorine leaves at a consumer or in a tank, if all returns to normal now."""
    nodes = np.array([network.node(name) for name in forecast.nodes], dtype=np.int64)
    matters = np.isin(nodes, np.r_[network.consumers, network.tanks.node])
    chlorine = clean.chlorine_mg_l[:, nodes].min(axis=0)
    left = forecast.no_action.mg_l.max(axis=0) - chlorine / site.chemistry.contaminant.chlorine_demand
    return float(left[matters].max(initial=0.0))


def _dose(question: DosingQuestion, site: Site, simulator: Simulator) -> DosingAnswer:
    present, history = question.present, None
    if question.history:
        water = chlorine_and_carbon(Water.from_dict(question.history["water"]))
        history = History(unpack_state(question.history), water, question.past_actions, question.past_doses)
    dosing = redose(
        _as_tracked(simulator, present),
        unpack_state(present.state),
        chlorine_and_carbon(Water.from_dict(present.water)),
        question.actions,
        site.chemistry,
        site.boosters,
        question.memory,
        unpack_evidence(question.evidence),
        present.doses,
        question.incident,
        history=history,
        timezone=site.hydraulics.timezone,
    )
    details = {
        "explanation": {"summary": DOSING_BASES[dosing.basis]},
        "basis": dosing.basis,
        "safe_share": dosing.safe_share,
        "chlorine_kg_day": dosing.chlorine_kg_day,
        "thm_max_ug_l": dosing.thm_max_ug_l,
    }
    return DosingAnswer(
        doses=dosing.doses, memory=dosing.memory, decay_scale=dosing.decay_scale, details=details
    )


DOSING_BASES = {
    "sensors": "The least chlorine that keeps the residual safe, by the model as fitted to the sensors.",
    "model": "The least chlorine that keeps the residual safe, by the model alone.",
    "design": "The stations' design schedule.",
    "held": "The doses are held as they were while the incident lasts.",
    "off": "The boosters are off while the incident lasts.",
}


def warm_up(site: Site, simulator: Simulator, stopwatch: Stopwatch = float) -> None:
    """Rehearse a small incident, so that a real one does not wait for imports and compiled kernels."""
    from clearwell.service.machine import Machine

    network = simulator.network
    sensor = site.sensors[0] if site.sensors else network.node_ids[network.junctions[-1]]
    brief = {"periods_h": (0.5,), "horizon_h": 1.0}
    rehearsal = site.model_copy(
        update={
            "sensors": (sensor,),
            "loop": site.loop.model_copy(update={"evaluations": 2}),
            "source": site.source.model_copy(update={"lookback_h": 2.0}),
            "response": site.response.model_copy(update=brief),
        }
    )
    machine = Machine(rehearsal, simulator, warm_up_s=2 * HOUR)
    for minute in range(0, 30, 5):
        now_s = simulator.origin_s + 12 * HOUR + 60 * minute
        for output in machine.handle(Reading(sensor, "chlorine", 0.0, now_s), now_s):
            if isinstance(output, Solve) and output.job.kind == "incident":
                solve(output.job, rehearsal, simulator, stopwatch)
                return

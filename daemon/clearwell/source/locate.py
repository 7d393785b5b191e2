"""From the readings of every sensor, the quiet ones too, to the likely sources."""

from collections.abc import Sequence
from dataclasses import replace
from operator import methodcaller

import numpy as np

from clearwell.detection.evidence import Evidence
from clearwell.network.actions import Action, Injection
from clearwell.network.chemistry import Chemistry
from clearwell.network.hydraulics import HydraulicState
from clearwell.network.model import Network
from clearwell.ports import Simulator, Workers, side_by_side
from clearwell.source import summary, tuning
from clearwell.source.grid import make_grid
from clearwell.source.location import Location, Pin
from clearwell.source.posterior import compute_posterior
from clearwell.source.responses import adjoint_responses, demand_ensemble, ensemble_size
from clearwell.source.sampling import best_places, deficits_mg_l, plume_places
from clearwell.source.settings import SourceSettings
from clearwell.source.windows import Window, condense
from clearwell.times import DAY
from clearwell.transport import build_operator


def locate(
    simulator: Simulator,
    start: HydraulicState,
    now_s: float,
    past_actions: Sequence[Action],
    evidence: Sequence[Evidence],
    chemistry: Chemistry,
    settings: SourceSettings,
    *,
    pinned: Pin | None = None,
    seed: int = 0,
    workers: Workers | None = None,
) -> Location:
    """`start` is the twin's state a look-back ago. Grab samples are evidence like any other, at any node."""
    network, since_s = simulator.network, start.time_s
    only = network.node(pinned.node) if pinned else None
    start = _early_enough(simulator, start, now_s, past_actions, evidence)
    windows = condense(network, evidence, start.time_s, now_s)
    onset = _onset(windows)
    if onset is None and pinned is None:
        return Location(reason="no sensor shows a drop in chlorine")

    now_step = max(int(np.ceil((now_s - start.time_s) / tuning.STEP_S)) - 1, 0)
    end_s = start.time_s + (now_step + 1) * tuning.STEP_S + tuning.SAMPLE_LEAD_S
    count = ensemble_size(network.node_count, now_step + 1, len(windows))
    ensemble = demand_ensemble(network.node_count, count, settings.demand_error, seed)
    members = (methodcaller("simulate", start, end_s, past_actions, demand_factors=each) for each in ensemble)
    operators = [
        build_operator(network, run, tuning.STEP_S)
        for run in side_by_side(workers, network, simulator, *members)
    ]
    grid = make_grid(start.time_s, now_step, onset, settings, pinned)
    demand = chemistry.contaminant.chlorine_demand
    faintest = tuning.FAINTEST_MG_L / (grid.strength_g_s[-1] * demand)
    responses = adjoint_responses(operators, windows, faintest, only)
    if not len(responses.candidates):
        return Location(reason="in the model no water reaches the sensors that show a drop")
    timing_error = tuning.TIMING_SHARE + tuning.TIMING_SLOPE * settings.demand_error
    prior = _node_prior(network, settings)
    posterior = compute_posterior(windows, responses, grid, prior, demand, timing_error)

    draws = summary.systematic_sample(posterior, grid, tuning.SAMPLE_DRAWS // (1 if count > 2 else 2))
    watched = [window.node for window in windows if window.steps[-1] >= now_step - tuning.WATCHED_STEPS]
    consuming = [draw._replace(rate=draw.rate * demand) for draw in draws]
    unwatched = np.setdiff1d(network.junctions, watched)
    deficits = deficits_mg_l(operators[0], consuming, unwatched)
    places = best_places(deficits, consuming, unwatched, tuning.SAMPLE_PLACES)
    suspects = summary.suspects(network, posterior, grid, now_s)
    hypotheses = summary.systematic_sample(posterior, grid, tuning.HYPOTHESES, typical_strength=True)
    spread = summary.systematic_sample(posterior, grid, tuning.DRAWS)
    return Location(
        nodes=suspects,
        credible_set=[suspect.id for suspect in suspects[: summary.credible_count(posterior)]],
        hypotheses=summary.weighted([_as_pinned(draw, pinned) for draw in hypotheses], since_s),
        draws=summary.weighted([_as_pinned(draw, pinned) for draw in spread], since_s),
        sample_at=[network.node_ids[place] for place in places],
        explained=not posterior.unexplained,
        reason=_reason(network, posterior.unexplained, pinned),
        unexplained=[network.node_ids[node] for node in posterior.unexplained],
        plume_at=[network.node_ids[node] for node in plume_places(deficits, unwatched, tuning.SAMPLE_PLACES)],
        quiet_likelihood=posterior.quiet_likelihood,
        quiet=[network.node_ids[node] for node in posterior.quiet],
        tanks=[network.node_ids[node] for node in np.intersect1d(network.tanks.node, responses.candidates)],
    )


def _onset(windows: Sequence[Window]) -> int | None:
    """The step of the first clear drop, or failing that of the first faint one."""
    clear = {window.node for window in windows if window.clear}
    drops = [window for window in windows if window.dropped and (window.node in clear or not clear)]
    return min((int(window.steps[0]) for window in drops), default=None)


def _early_enough(
    simulator: Simulator,
    start: HydraulicState,
    now_s: float,
    past_actions: Sequence[Action],
    evidence: Sequence[Evidence],
) -> HydraulicState:
    """An older state, by up to a day, if the first drop leaves the water too little time to travel."""
    day_before_s = start.time_s - DAY
    onset = _onset(condense(simulator.network, evidence, day_before_s, now_s))
    if onset is None or (wanted_s := day_before_s + onset * tuning.STEP_S - tuning.LEAD_S) >= start.time_s:
        return start
    # The twin keeps no older state, and tanks stand much the same at this hour of any day.
    older = replace(start, time_s=day_before_s)
    return simulator.simulate(older, wanted_s, past_actions).end if wanted_s > day_before_s else older


def _node_prior(network: Network, settings: SourceSettings) -> np.ndarray:
    prior = np.zeros(network.node_count)
    for name, weight in settings.prior.items():
        prior[network.node(name)] = weight
    if prior.any():
        prior *= (1 - tuning.UNLISTED_SHARE) / prior.sum()
    return prior + tuning.UNLISTED_SHARE / network.node_count


def _as_pinned(draw: Injection, pinned: Pin | None) -> Injection:
    if pinned is None or pinned.start_s is None:
        return draw
    start_s = int(pinned.start_s)
    return draw._replace(start_s=start_s, end_s=max(draw.end_s, start_s + tuning.STEP_S))


def _reason(network: Network, unexplained: Sequence[int], pinned: Pin | None) -> str:
    if not unexplained:
        return ""
    places = ", ".join(network.node_ids[node] for node in unexplained)
    subject = f"the pinned source {pinned.node} does not explain" if pinned else "no single source explains"
    return f"{subject} the readings at {places}"

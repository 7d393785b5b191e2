"""The part of an incident's solve that the notice rests on."""

from clearwell.network.actions import Action
from clearwell.network.model import Network
from clearwell.notice.reach import Course, Ensemble, measured_plumes
from clearwell.packing import unpack_state
from clearwell.service.jobs.requests import Finding, IncidentRequest
from clearwell.service.packing import unpack_evidence
from clearwell.site import Site


def reach_ensemble(
    request: IncidentRequest, finding: Finding, actions: list[Action], site: Site, network: Network
) -> Ensemble | None:
    """None with nothing to follow. The new plan may be turned down, so what is in force counts as much."""
    draws, present = finding.draws or finding.hypotheses, unpack_state(request.present.state)
    evidence = [] if finding.explained or not request.reacts else unpack_evidence(request.evidence)
    seen = measured_plumes(network, evidence, site.chemistry.contaminant.chlorine_demand, present.time_s)
    if not (draws or seen):
        return None
    first_s = min(each.start_s for each in (*seen, *(source for source, _ in draws)))
    earlier = [state for state in request.checkpoints if state["time_s"] <= first_s]
    course = Course(
        start=unpack_state(earlier[-1] if earlier else finding.history_start),
        past_actions=request.past_actions,
        present=present,
        futures=[[*request.stuck, *each] for each in (request.current_actions, actions)],
    )
    return Ensemble(
        network, course, draws, site.notice, site.response.threshold_mg_l, site.source.demand_error, seen
    )

"""Model predictive control of an incident, on a rolling horizon.

Each solve starts from the twin's present state and keeps what is in force. Its plan covers the whole
horizon, and is followed only until the next revision replaces it.
"""

from collections.abc import Callable
from dataclasses import dataclass

from clearwell.network.actions import Action
from clearwell.network.model import Network
from clearwell.notice.reach import Reach
from clearwell.response.problem.crews import DeviceKey, Visit
from clearwell.service import tuning
from clearwell.service.api.events import Job, Json
from clearwell.service.clock import Clock
from clearwell.service.control.boosters import Boosters
from clearwell.service.control.devices import Devices
from clearwell.service.control.dispatch import Dispatcher, Mode, Revision
from clearwell.service.control.roster import Roster
from clearwell.service.control.schedules import covered, not_over
from clearwell.service.incident.lifecycle import Incidents
from clearwell.service.incident.record import Incident
from clearwell.service.incident.signs import Signs
from clearwell.service.jobs.requests import (
    DeviceId,
    Fieldwork,
    Finding,
    Hypothesis,
    IncidentRequest,
    IncidentResult,
    Present,
)
from clearwell.service.jobs.scheduler import Scheduler
from clearwell.service.sensors import Sensors
from clearwell.site import Site
from clearwell.times import HOUR, MINUTE, rfc3339
from clearwell.twin.twin import Twin


@dataclass
class Replanner:
    _site: Site
    _network: Network
    _clock: Clock
    _scheduler: Scheduler
    _twin: Twin
    _sensors: Sensors
    _devices: Devices
    _boosters: Boosters
    _plans: Dispatcher[Action]
    _incidents: Incidents
    _on_reach: Callable[[Reach], None]
    _signs: Signs
    _roster: Roster | None

    def start(self) -> None:
        incident, now_s = self._incident, self._clock.now_s
        loop, slot = self._site.loop, self._scheduler.slots["incident"]
        hurried = not incident.plans or slot.urgent or slot.late
        seconds = min(loop.first_plan_s, loop.revision_s) if hurried else loop.revision_s
        seconds = max(seconds, incident.search_s)
        finding, locate_from = self._starting_points()
        takes_effect_s = now_s + self._delay_s()
        followed = self._followed_by_hand()
        by_hand = {action[:2] for action in followed}
        earliest_s = min(start["time_s"] for start in (finding.history_start, locate_from) if start)
        since_s = max(now_s - tuning.EVIDENCE_S, self._incidents.last_ended_s)
        # Crews make their visits sooner or later than a revision said.
        standing = self._devices.ordered(now_s) if self._roster else self._plans.entries_in_force()
        request = IncidentRequest(
            present=Present.of(self._twin, self._boosters, self._site, now_s),
            finding=finding,
            locate_from=locate_from,
            checkpoints=self._twin.past.states_after(earliest_s),
            evidence=self._signs.evidence(incident, since_s),
            places=incident.places,
            reacts=incident.reacts,
            pinned=incident.pinned,
            past_actions=self._devices.actual(earliest_s - tuning.ACTIONS_BEFORE_S, takes_effect_s),
            current_actions=[*standing, *followed],
            unavailable=[DeviceId(*key) for key in sorted(self._devices.unavailable() - by_hand)],
            stuck=[action for action in self._devices.displaced(now_s) if action[:2] not in by_hand],
            takes_effect_s=takes_effect_s,
            seconds=None if loop.evaluations else seconds,
            evaluations=loop.evaluations,
            seed=incident.plans,
            fieldwork=self._fieldwork(takes_effect_s, followed),
        )
        self._scheduler.start("incident", seconds + loop.solve_timeout_s, request.model_dump(mode="json"))

    def solved(self, job: Job, packed: Json) -> None:
        incident, now_s = self._incident, self._clock.now_s
        result, request = IncidentResult.model_validate(packed), IncidentRequest.model_validate(job.inputs)
        incident.finding, incident.solved_s = result.finding, job.now_s
        incident.plume_gone, incident.foreseen = result.plume_gone, result.foreseen
        incident.in_tanks, incident.remains_at = result.in_tanks, result.remains_at
        incident.located = request.places
        if result.finding.hypotheses:
            incident.best_quiet_likelihood = max(
                incident.best_quiet_likelihood, result.finding.quiet_likelihood
            )
        incident.lags_s = [*incident.lags_s[-1:], now_s - job.now_s]
        incident.problem = self._why_outdated(request, result)
        if result.reach:  # it holds even if the plan has come too late
            self._on_reach(result.reach)
        self._incidents.publish()
        if incident.problem:
            self._scheduler.late(job, incident.problem)
            return
        closable_s, cleared = self._incidents.closable_s(), self._incidents.is_cleared()
        over = (job.now_s >= closable_s or cleared) and not self._scheduler.slots["incident"].urgent
        if not (over and incident.plans):
            incident.forecast = result.forecast
            incident.idle_plans = 0 if result.actions else incident.idle_plans + 1
            inputs = self._audit_inputs(job, request, result)
            self._propose(
                result.actions,
                result.valid_until_s,
                result.details,
                inputs,
                result.visits,
                request.takes_effect_s,
            )
        if over:
            why = "no contaminant is forecast to remain"
            if cleared:
                why = f"clearance samples were normal at {', '.join(incident.clearance_s)}"
            self._incidents.end("closed", f"the alarms have cleared and {why}")
            return
        early = request.takes_effect_s - now_s > tuning.FRESH_IF_NOT_BEGUN_S
        early |= self._fit_search_time(request, result)
        next_s = now_s if early else self._next_revision_s(result.valid_until_s)
        self._scheduler.succeeded(job, min(next_s, closable_s))

    def failed(self, job: Job, reason: str) -> None:
        """The plan in force was verified to its horizon, and stands until then."""
        incident, now_s = self._incident, self._clock.now_s
        self._scheduler.failed(job, reason)
        incident.problem = f"planning failed, and is being tried again: {reason}"
        self._incidents.publish()
        if (
            not incident.plans
            and self._scheduler.slots["incident"].failures >= tuning.FAILURES_BEFORE_SAYING_SO
        ):
            details = {"explanation": {"summary": f"No action is known to be safe, as {incident.problem}"}}
            valid_until_s = now_s + int(self._site.response.horizon_h * HOUR)
            inputs = {"job_id": job.id, "failure": reason}
            self._propose([], valid_until_s, details, inputs, [] if self._roster else None, now_s)

    def reconsider(self) -> None:
        """The stage has changed what may go out. A plan that is ready goes at once, if it still fits."""
        incident, latest = self._incident, self._plans.latest
        if not incident.plans:
            return
        if not incident.acting:
            self._plans.withdraw("expired")
        elif (
            latest
            and latest.status in ("advisory", "awaiting_approval")
            and self._clock.now_s <= latest.approve_by_s
            and set(incident.places) <= set(incident.located)
            and not self._unusable(latest.entries)
        ):
            inputs = {"from_revision": latest.number, "stage": incident.stage}
            ready = latest.model_copy(update={"details": incident.held_details or latest.details})
            self._plans.propose(ready, self._mode(), inputs)
        self._incidents.replan()

    def approve(self, plan_id: str, number: int) -> None:
        self._plans.approve(plan_id, number)
        if self._scheduler.is_running("incident"):
            self._incidents.replan()  # that solve takes it that no crew has been sent
        elif (
            self._incidents.open
            and (in_force := self._plans.in_force)
            and in_force.details.get("delayed_min")
        ):
            self._scheduler.request("incident", urgent=True)  # to verify it at its new times

    def reject(self, plan_id: str, number: int) -> None:
        self._plans.reject(plan_id, number)
        if incident := self._incidents.open:
            incident.needs_approval = True
            self._scheduler.cancel("incident")  # a running solve builds on what was rejected
            self._scheduler.request("incident", self._clock.now_s + tuning.SOONEST_REVISION_S)

    def devices_changed(self) -> None:
        now_s = self._clock.now_s
        if self._incidents.open is None:
            return
        if self._plans.pending and self._unusable(self._plans.pending.entries):
            self._plans.void()
        upset = self._unusable(self._plans.entries_in_force()) or self._devices.displaced(now_s)
        stale = self._plans.latest and self._plans.latest.status == "expired" and not self._scheduler.job
        self._scheduler.request("incident", None if upset or stale else now_s + tuning.SOONEST_REVISION_S)

    def crew_is_late(self) -> None:
        """A revision plans around it, though not from under an operator who is weighing another."""
        if self._incidents.open:
            pending = self._plans.pending
            self._scheduler.request("incident", pending.approve_by_s + 1 if pending else None)

    def crews_changed(self) -> None:
        if self._incidents.open:
            self._incidents.replan()

    @property
    def _incident(self) -> Incident:
        assert self._incidents.open is not None
        return self._incidents.open

    def _starting_points(self) -> tuple[Finding, Json | None]:
        """The finding to fall back on, and the state from which to locate afresh, if there is cause to."""
        incident, now_s = self._incident, self._clock.now_s
        finding = incident.finding
        if now_s - incident.opened_s <= tuning.ONSET_IN_SIGHT_S:
            return finding, finding.history_start
        recent = self._twin.past.state_at(now_s - self._site.source.lookback_h * HOUR)
        if not finding.hypotheses or now_s - finding.history_start["time_s"] > tuning.LONGEST_HISTORY_S:
            return Finding(history_start=recent), recent
        sampled = self._sensors.tested(now_s - tuning.RECENT_SAMPLE_S) or set(incident.complaints) - set(
            incident.located
        )
        # Without its onset, the evidence gives a vaguer finding. That is for alarms that the old one missed.
        alarming = {alarm.sensor for alarm in self._sensors.valid_alarms()}
        return finding, recent if sampled or alarming - set(incident.foreseen) else None

    def _fieldwork(self, time_s: int, followed: list[Action]) -> Fieldwork | None:
        if self._roster is None:
            return None
        return Fieldwork(
            crews=self._roster.crews(time_s),
            visits=self._roster.visits,
            moved=[*self._devices.moved(time_s), *followed],
            switched_s=self._devices.pumps_switched_s(time_s),
        )

    def _delay_s(self) -> int:
        """Delay compensation: when solves keep taking long, plan for the time when this one will end."""
        lags_s = self._incident.lags_s
        steady = len(lags_s) == 2 and all(
            tuning.FRESH_S < lag_s <= tuning.FURTHEST_AHEAD_S for lag_s in lags_s
        )
        return max(lags_s) if steady else 0

    def _fit_search_time(self, request: IncidentRequest, result: IncidentResult) -> bool:
        """On a large network the config's time buys few tries. True if it is worth trying again now."""
        incident = self._incident
        if not (result.search and request.seconds):
            return False
        took_s, evaluations = result.search
        starved = evaluations < tuning.FEW_EVALUATIONS and took_s >= request.seconds
        if starved or incident.search_s:
            incident.search_s = min(
                took_s * min(tuning.ENOUGH_EVALUATIONS / evaluations, tuning.SEARCH_GROWTH),
                tuning.LONGEST_SEARCH_S,
            )
        return starved and not result.actions and incident.search_s > request.seconds

    def _followed_by_hand(self) -> list[Action]:
        """Actions of the latest plan that no order backs, but whose devices report having moved."""
        now_s, latest = self._clock.now_s, self._plans.latest
        if latest is None or latest.incident_id != self._incident.id or self._site.control_mode != "advisory":
            return []
        moved = {action[:3] for action in self._devices.displaced(now_s)}
        first = {action[:2]: action for action in sorted(not_over(latest.entries, now_s), reverse=True)}
        return sorted(a._replace(start_s=min(a.start_s, now_s)) for a in first.values() if a[:3] in moved)

    def _unusable(self, actions: list[Action]) -> list[DeviceKey]:
        unavailable = self._devices.unavailable() - {action[:2] for action in self._followed_by_hand()}
        return sorted({action[:2] for action in not_over(actions, self._clock.now_s)} & unavailable)

    def _first_change_s(self, actions: list[Action], since_s: int) -> float:
        in_force = self._plans.in_force
        standing = in_force.entries if in_force else []
        starts = (max(a.start_s, since_s) for a in actions if not covered([a], standing, since_s))
        return min(starts, default=float("inf"))

    def _why_outdated(self, request: IncidentRequest, result: IncidentResult) -> str | None:
        now_s, start_s = self._clock.now_s, request.takes_effect_s
        begun = self._first_change_s(result.actions, start_s) < now_s
        if now_s - start_s > (tuning.FRESH_S if begun else tuning.FRESH_IF_NOT_BEGUN_S):
            return f"the plan for {rfc3339(start_s)} came too late, and a fresh one is being made"
        if unusable := self._unusable(result.actions):
            return f"{' '.join(unusable[0])} became unavailable, and a fresh plan is being made"
        return None

    def _propose(
        self, actions: list[Action], valid_until_s: int, details: Json, audit_inputs: Json,
        visits: list[Visit] | None, planned_s: int,
    ) -> None:  # fmt: skip
        now_s, incident, loop = self._clock.now_s, self._incident, self._site.loop
        # Approved any later, the devices would move at other times than the ones verified.
        # With crews, the times move on with the approval, and are then verified again.
        grace_s = max(loop.device_grace_min * MINUTE, tuning.LEAST_APPROVAL_GRACE_S)
        last_start_s = self._first_change_s(actions, now_s) + grace_s if visits is None else float("inf")
        revision = Revision[Action](
            plan_id=incident.plan_id,
            incident_id=incident.id,
            entries=actions,
            valid_until_s=max([valid_until_s, *(action.end_s for action in actions)]),
            approve_by_s=int(min(now_s + loop.approve_within_min * MINUTE, last_start_s)),
            details=details if incident.acting else _held(details),
            visits=visits,
            planned_s=planned_s,
        )
        incident.held_details = None if incident.acting else details
        incident.plans += 1
        self._plans.propose(revision, self._mode(), audit_inputs)

    def _mode(self) -> Mode:
        """What may be no more than a dead analyser never moves a device by itself."""
        incident, mode = self._incident, self._site.control_mode
        if not incident.acting:
            return "advisory"
        presumed = incident.basis == "time" and self._site.loop.act_at != "possible"
        doubtful = presumed or incident.needs_approval or not incident.has_evidence
        return "approval" if mode == "automatic" and doubtful else mode

    def _next_revision_s(self, valid_until_s: int) -> float:
        """Soon at first, while the evidence grows fastest; seldom once nothing more can be done."""
        incident, now_s = self._incident, self._clock.now_s
        every_s = self._site.loop.revise_every_min * MINUTE
        wait_s = min(every_s, max(tuning.SOONEST_REVISION_S, now_s - incident.opened_s))
        if incident.idle_plans > tuning.IDLE_PLANS:
            wait_s = max(wait_s, tuning.IDLE_REVISION_S)
        next_s = now_s + min(wait_s, (valid_until_s - now_s) / 2)
        pending = self._plans.pending  # which is not snatched from under the operator
        return max(next_s, pending.approve_by_s + 1) if pending else next_s

    def _audit_inputs(self, job: Job, request: IncidentRequest, result: IncidentResult) -> Json:
        """What a plan rests on, for the audit. The journal has the readings themselves."""
        rows = {
            key: list(map(list, getattr(request, key))) for key in ("current_actions", "unavailable", "stuck")
        }
        return {
            "job_id": job.id,
            "as_of": rfc3339(job.now_s),
            "sensors": sorted(request.evidence),
            "tank_level_m": request.present.state["tank_level_m"],
            **{
                key: [_audited(each, self._network) for each in getattr(result.finding, key)]
                for key in ("hypotheses", "draws")
            },
            "pinned": request.pinned,
            **rows,
            **request.model_dump(include={"seconds", "evaluations", "seed"}),
            **(request.model_dump(mode="json", include={"fieldwork"}) if request.fieldwork else {}),
        }


def _audited(hypothesis: Hypothesis, network: Network) -> Json:
    source, weight = hypothesis
    return {
        "node": network.node_ids[source.node],
        "start": rfc3339(source.start_s),
        "end": rfc3339(source.end_s),
        "strength_g_s": source.rate,
        "weight": weight,
    }


def _held(details: Json) -> Json:
    """Until the incident is acted on, its plan names no consumer."""
    explanation = details["explanation"]
    summary = f"Held until the incident's stage is raised. {explanation['summary']}"
    return details | {"explanation": explanation | {"summary": summary, "warn": []}}

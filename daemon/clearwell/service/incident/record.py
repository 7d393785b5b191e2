"""An incident's record."""

from typing import Literal, get_args

from pydantic import BaseModel

from clearwell.detection.alarms import Alarm
from clearwell.service import tuning
from clearwell.service.api.events import Json
from clearwell.service.api.messages import CauseExplanation, IncidentMessage
from clearwell.service.jobs.requests import Finding
from clearwell.service.sensors import Validity
from clearwell.site import Stage
from clearwell.times import rfc3339

Ending = Literal["closed", "stood_down"]
Basis = Literal["evidence", "time", "operator"]  # of a stage; `time` is a collapse that nobody has tested
STAGES = get_args(Stage)


class SupportingAlarm(BaseModel):
    sensor: str
    validity: Validity
    parameters: list[str] = ["chlorine"]
    raised_s: float = 0.0
    cleared_s: float | None = None


class Loss(BaseModel):
    """Chlorine that was read, beside the twin's at that time."""

    mg_l: float
    expected_mg_l: float
    low_mg_l: float  # the least that the band allows
    tank_mg_l: float | None  # in the lowest tank
    time_s: float

    @property
    def share(self) -> float:
        return self.mg_l / self.low_mg_l if self.low_mg_l > self.mg_l else 1.0

    @property
    def depth(self) -> Literal["collapse", "deep", "slight"]:
        gone = self.share < tuning.COLLAPSE_SHARE or self.mg_l < tuning.COLLAPSE_MG_L
        if gone and self.low_mg_l >= tuning.COLLAPSE_FROM_MG_L:
            return "collapse"
        return "deep" if self.share < tuning.DEEP_SHARE else "slight"


class Incident(BaseModel):
    id: str
    opened_s: int
    reason: str
    finding: Finding
    alarms: dict[str, SupportingAlarm] = {}  # by alarm id
    sampled: list[str] = []  # the nodes where a grab sample was short of chlorine
    alarmed_s: int = 0  # when `alarming` last changed
    alarming: bool = False
    pinned: str | None = None
    adopted: bool = False  # from the broker; its readings are lost, so no forecast can show that it is over
    needs_approval: bool = False  # once an operator has rejected a plan, whatever the control mode
    solved_s: int = 0  # the time that the last result was for
    plume_gone: bool = False  # by that result
    foreseen: list[str] = []  # likewise
    plans: int = 0
    idle_plans: int = 0  # in a row, with no actions
    lags_s: list[int] = []  # how far the clock moved during each of the last two solves
    search_s: float = 0  # the least that the search has proved to need on this network
    problem: str | None = None
    forecast: Json | None = None
    held_details: Json | None = None  # of the newest plan, while that is held
    in_tanks: bool = False  # by the last result
    remains_at: list[str] = []  # likewise
    clearance_s: dict[str, int] = {}  # by node: since when a clearance sample has been asked for

    # Its signs
    losses: dict[str, Loss] = {}  # by place: the deepest
    latest_losses: dict[str, Loss] = {}  # by station
    abnormal: list[str] = []  # the nodes where another test found the water so
    complaints: list[str] = []
    verified: list[str] = []  # the stations whose loss a grab sample has borne out
    located: list[str] = []  # the places that the finding took into account
    best_quiet_likelihood: float = 0.0  # of any finding so far
    collapsed_s: int | None = None  # since when a station has read next to no chlorine
    signs: int = 0  # the independent ones
    signed_s: int = 0  # when the newest came
    overruled_signs: int = 0  # those that an operator knew of when setting the stage

    # Its stage
    stage: Stage = "possible"
    basis: Basis = "evidence"
    stage_reason: str = ""
    staged_s: int = 0
    acting: bool = True  # schedules and the notice go out
    escalated_s: int | None = None
    explanations: list[CauseExplanation] = []
    test_first: list[str] = []
    waiting_for: str | None = None

    @property
    def plan_id(self) -> str:
        return f"plan-{self.id}"

    @property
    def sensors(self) -> list[str]:
        return sorted({*self._alarmed("valid"), *self._alarmed("suspect"), *self.sampled, *self.abnormal})

    @property
    def places(self) -> list[str]:
        return sorted({*self.sensors, *self.complaints})

    @property
    def faulty_sensors(self) -> list[str]:
        return sorted({*self._alarmed("faulty"), *self._alarmed("refuted")})

    @property
    def has_evidence(self) -> bool:
        """Whether it rests on more than a sensor that may be dead."""
        vouched_for = self.pinned or (self.basis == "operator" and self.stage != "possible")
        return bool(self._alarmed("valid") or self.sampled or self.abnormal or self.complaints or vouched_for)

    @property
    def first_loss_alarm_s(self) -> float | None:
        """When the first alarm on chlorine that counts was raised."""
        counted = (each for each in self.alarms.values() if each.validity in ("valid", "suspect"))
        return min((each.raised_s for each in counted if "chlorine" in each.parameters), default=None)

    @property
    def reacts(self) -> bool:
        """False while there are signs, and none of them is a loss of chlorine."""
        return bool(self.sampled or not self.places) or self.first_loss_alarm_s is not None

    @property
    def contamination_probability(self) -> float:
        return sum(each.probability for each in self.explanations if each.cause == "contamination")

    def has_reached(self, stage: Stage) -> bool:
        return STAGES.index(self.stage) >= STAGES.index(stage)

    def calls_for_action(self, act_at: Stage) -> bool:
        """A complaint or another parameter's alarm is never acted on until something bears it out."""
        return self.has_reached(act_at) and bool(self.stage != "possible" or self.reacts or self.pinned)

    def parameters(self, sensor: str) -> list[str]:
        """Those that a station has alarmed on, less the alarms that do not count."""
        own = (each for each in self.alarms.values() if each.sensor == sensor)
        return sorted(
            {name for each in own if each.validity in ("valid", "suspect") for name in each.parameters}
        )

    def note_reading(self, station: str, loss: Loss) -> None:
        """It takes two readings in a row to deepen a loss, so that one stray value is no collapse."""
        last = self.latest_losses.get(station)
        if last is None or last.time_s != loss.time_s:
            self.latest_losses[station] = loss
            self.note_loss(station, max(loss, last or loss, key=lambda each: each.share))

    def has_recovered(self, station: str) -> bool:
        """Whether its chlorine is most of the way back, though its alarm may have yet to clear."""
        latest, deepest = self.latest_losses.get(station), self.losses.get(station)
        if latest is None or deepest is None or self.parameters(station) != ["chlorine"]:
            return False
        return latest.expected_mg_l - latest.mg_l < tuning.RECOVERED_SHARE * (
            deepest.expected_mg_l - deepest.mg_l
        )

    def note_loss(self, place: str, loss: Loss) -> None:
        self.losses[place] = min(self.losses.get(place, loss), loss, key=lambda each: each.share)

    def note_alarm(self, alarm: Alarm, validity: Validity) -> None:
        self.alarms[alarm.alarm_id] = SupportingAlarm(
            sensor=alarm.sensor, validity=validity, parameters=list(alarm.parameters), raised_s=alarm.raised_s
        )
        if validity == "refuted" and alarm.sensor not in self.verified:
            for earlier in self.alarms.values():
                if earlier.sensor == alarm.sensor and set(earlier.parameters) <= set(alarm.parameters):
                    earlier.validity = validity
        if len(self.alarms) > tuning.MAX_ALARMS:
            del self.alarms[next(iter(self.alarms))]

    def message(
        self, now_s: int, ending: Ending | None, twin_problem: str | None, act_at: Stage
    ) -> IncidentMessage:
        problem = self.problem or twin_problem or self.finding.problem
        sample_at = list(dict.fromkeys([*([] if ending else self.test_first), *self.finding.sample_at]))
        if not self.has_evidence and not ending:
            sample_at = self._alarmed("suspect")
            problem = (
                f"sensor {', '.join(sample_at)} has read zero for so long that it may be dead; "
                "until a grab sample there tells which, no device moves without approval"
            )
        return IncidentMessage(
            incident_id=self.id,
            state=ending or "open",
            opened_at=rfc3339(self.opened_s),
            updated_at=rfc3339(now_s),
            closed_at=rfc3339(now_s) if ending else None,
            reason=self.reason,
            sensors=self.sensors,
            alarm_ids=sorted(self.alarms),
            sources=self.finding.sources,
            credible_set=self.finding.credible_set,
            explained=self.finding.explained,
            pinned=self.pinned,
            sample_at=sample_at,
            problem=None if ending else problem,
            stage=self.stage,
            stage_reason=self.stage_reason,
            act_at=act_at,
            acting=self.acting and not ending,
            explanations=self.explanations,
            waiting_for=None if ending else self.waiting_for,
            escalated_at=rfc3339(self.escalated_s) if self.escalated_s and not ending else None,
            complaints=self.complaints,
            clearance_at=[] if ending else list(self.clearance_s),
        )

    def _alarmed(self, validity: Validity) -> list[str]:
        return sorted({alarm.sensor for alarm in self.alarms.values() if alarm.validity == validity})

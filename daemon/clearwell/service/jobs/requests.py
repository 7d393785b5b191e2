"""Each kind of solve's request and result. Both cross process boundaries, and are stored by field name."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import BaseModel, PlainSerializer

from clearwell.network.actions import Action, Injection
from clearwell.network.chemistry import Chemistry, DecayRates, decay_rates
from clearwell.network.model import Network
from clearwell.notice.reach import Reach
from clearwell.packing import pack_state
from clearwell.ports import Simulator
from clearwell.response.problem.crews import Crew, Visit
from clearwell.service import tuning
from clearwell.service.api.events import Json
from clearwell.service.api.messages import Source
from clearwell.service.control.boosters import Boosters
from clearwell.service.packing import ByName
from clearwell.site import Site
from clearwell.times import HOUR
from clearwell.twin.calibration import corrected
from clearwell.twin.corrected import CorrectedModel, Correction
from clearwell.twin.twin import Twin


class Present(BaseModel):
    """The twin at the job's time."""

    state: Json
    water: Json
    decay_corrections: list[float]
    flow_corrections: list[Json]
    inlets_mg_l: dict[int, float]  # by node, where it is measured
    doses: list[ByName[Injection]]  # from now on, as they stand

    @classmethod
    def of(cls, twin: Twin, boosters: Boosters, site: Site, now_s: int) -> "Present":
        twin.follow()
        state, water = twin.present(now_s)
        ahead_s = int(max(site.response.horizon_h, site.boosters.horizon_h) + tuning.DOSES_MARGIN_H) * HOUR
        return cls(
            flow_corrections=twin.corrections.packed(),
            state=pack_state(state),
            water=water.to_dict(),
            decay_corrections=twin.calibration.corrections.tolist(),
            inlets_mg_l=twin.inlets_mg_l(now_s),
            doses=boosters.actual(now_s - 1, now_s + ahead_s),
        )

    def simulator(self, model: Simulator) -> CorrectedModel:
        """The model with the demands and valve flows that the twin has learnt."""
        return CorrectedModel(model, [Correction.unpack(each) for each in self.flow_corrections])

    def decay(self, network: Network, chemistry: Chemistry) -> DecayRates:
        """The rates as the twin has calibrated them."""
        return corrected(network, decay_rates(network, chemistry), np.array(self.decay_corrections))


class Hypothesis(NamedTuple):
    source: Injection
    weight: float

    def pack(self) -> Json:
        return {"source": self.source._asdict(), "weight": self.weight}


class DeviceId(NamedTuple):
    device: str
    id: str


class Search(NamedTuple):
    seconds: float
    evaluations: int


class Finding(BaseModel):
    """Where the contaminant is thought to come from."""

    history_start: Json  # a state from before any of the hypotheses began
    hypotheses: list[Annotated[Hypothesis, PlainSerializer(Hypothesis.pack)]] = []
    # More of them, each with a strength of its own, for the notice and the plan's expected plume.
    draws: list[Annotated[Hypothesis, PlainSerializer(Hypothesis.pack)]] = []
    sources: list[Source] = []
    credible_set: list[str] = []
    sample_at: list[str] = []
    explained: bool = False
    problem: str | None = None
    reacts: bool = True  # false if it was located with no loss of chlorine
    unexplained: list[str] = []
    plume_at: list[str] = []  # where a sample is likeliest to show it
    quiet_likelihood: float = 1.0  # that the quiet places would be so, given the others
    quiet: list[str] = []  # those of them that the plume should have reached
    tanks: list[str] | None = None  # whose water reaches a drop


def _pack_crew(crew: Crew) -> Json:
    return crew._asdict() | {"heading": crew.heading and crew.heading._asdict()}


class Fieldwork(BaseModel):
    """The crews and their work, as they will be when the plan takes effect."""

    crews: list[Annotated[Crew, PlainSerializer(_pack_crew)]]
    visits: list[ByName[Visit]]  # all that are still to be made at the job's time
    moved: list[ByName[Action]]
    switched_s: dict[str, int]


class IncidentRequest(BaseModel):
    present: Present
    finding: Finding  # the last one, which stands unless the evidence gives a new one
    locate_from: Json | None  # None when there is nothing to locate afresh
    checkpoints: list[Json]  # later states than the finding's, oldest first
    evidence: Json
    pinned: str | None
    past_actions: list[ByName[Action]]
    current_actions: list[ByName[Action]]
    unavailable: list[ByName[DeviceId]]
    stuck: list[ByName[Action]]
    takes_effect_s: int
    seconds: float | None
    evaluations: int | None
    seed: int
    places: list[str] = []  # the incident's, when the evidence was taken
    reacts: bool = True
    fieldwork: Fieldwork | None = None


class IncidentResult(BaseModel):
    finding: Finding
    actions: list[ByName[Action]]
    valid_until_s: int
    details: Json  # the rest of the plan's message
    forecast: Json | None
    plume_gone: bool
    reach: Reach | None = None
    foreseen: list[str] = []  # the sensors that the plume has yet to pass
    in_tanks: bool = False  # a tank is still short of chlorine, though safe
    remains_at: list[str] = []  # where samples would show whether it is gone
    search: ByName[Search] | None = None  # set by one that ran against the clock
    visits: list[ByName[Visit]] | None = None


class DosingRequest(BaseModel):
    present: Present
    actions: list[ByName[Action]]
    evidence: Json
    memory: Json | None
    incident: bool
    history: Json | None  # a packed state with its water, about a day old
    past_actions: list[ByName[Action]]
    past_doses: list[ByName[Injection]]


class DosingResult(BaseModel):
    doses: list[ByName[Injection]]
    memory: Json
    details: Json  # the rest of the dosing's message

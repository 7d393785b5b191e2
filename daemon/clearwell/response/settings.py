"""The `response` section of a site's config. The defaults are the safe ones, for live use."""

from typing import Annotated, Literal

from pydantic import AwareDatetime, Field, model_validator

from clearwell.network.ids import ClosableLinkId, JunctionId, LinkId, NodeId, PumpId
from clearwell.settings import EachOnce, Listed, Settings

Objective = Literal["mass", "nodes", "recovery"]
Method = Literal["search", "ga"]

MAX_HORIZON_H = 168
MAX_CREWS = 50
LeadTime = Annotated[float, Field(ge=0, le=24 * 60)]


class DeviceEntry(Listed):
    lead_time_min: LeadTime | None = None  #: Its own lead time.
    in_service: bool = True  #: False keeps it out of plans.


class Hydrant(DeviceEntry):
    id: JunctionId
    flow_lps: float | None = Field(None, gt=0)  #: Its own flow.


class Valve(DeviceEntry):
    id: ClosableLinkId
    remote: bool = False  #: It is operated from the control room, and needs no crew.


class Pump(DeviceEntry):
    id: PumpId


class IsolationValve(Settings):
    """A row of a valve layer, as in wntr: the valve is on `link`, at the end where `node` is."""

    link: LinkId  #: The pipe that the valve is on.
    node: NodeId  #: The node at the valve's end of that pipe.
    name: str | None = None  #: The utility's name for it, for a crew's sheet.


class Crews(Settings):
    count: int = Field(ge=1, le=MAX_CREWS)  #: How many crews there are.
    #: The time for one visit with its drive, where no speed is given.
    visit_min: float = Field(20.0, ge=1, le=8 * 60)
    speed_km_h: float | None = Field(None, ge=1, le=200)  #: The driving speed, as the crow flies.
    operate_min: float = Field(10.0, ge=1, le=8 * 60)  #: The time at a device, where a speed is given.
    #: What a visit must save, as a share of the incident's harm.
    min_visit_gain_share: float = Field(0.005, ge=0, le=1)
    pump_interval_min: float = Field(60.0, ge=0, le=24 * 60)  #: The least time between two orders to a pump.


class Limits(Settings):
    """Limits bind at consumers. A place that breaks one with no action may get no worse."""

    max_operations: int = Field(30, ge=0)  #: The most actions in a plan.
    min_pressure_bar: float = Field(0.5, ge=0)  #: The lowest pressure at a consumer.
    max_pressure_bar: float = 6.0  #: The highest pressure at a consumer.
    max_unmet_share: float = Field(0.001, ge=0, le=1)  #: The share of all demand that may go unmet.
    #: The share of each consumer's demand that is met at every moment.
    min_supply_share: float = Field(0.95, ge=0, le=1)
    tank_reserve_share: float = Field(0.1, ge=0, le=1)  #: The share of each tank's range that stays full.
    #: The limits also hold with all demands this much higher or lower.
    demand_margin_share: float = Field(0.15, ge=0, lt=1)
    allow_more_mass: bool = False  #: Lets `nodes` and `recovery` plans raise the mass consumed.

    @model_validator(mode="after")
    def _pressures_in_order(self) -> "Limits":
        if self.max_pressure_bar <= self.min_pressure_bar:
            raise ValueError("max_pressure_bar must be above min_pressure_bar")
        return self


class Scenario(Settings):
    """The incident that `clearwell respond` plans for. The daemon does not read it."""

    #: When the injection begins, if not at 09:00 on the model's first day.
    start: AwareDatetime | None = None
    duration_h: float = Field(7.0, gt=0, le=MAX_HORIZON_H)  #: How long it lasts.
    rate_g_s: float = Field(6.0, gt=0, le=1e6)  #: Its strength.
    respond_after_h: float = Field(5.0, ge=0, le=MAX_HORIZON_H)  #: The time from its start to the response.


class ResponseSettings(Settings):
    hydrants: Annotated[tuple[Hydrant, ...], EachOnce] = ()  #: The junctions that can be flushed.
    valves: Annotated[tuple[Valve, ...], EachOnce] = ()  #: The pipes and valves that can be shut.
    pumps: Annotated[tuple[Pump, ...], EachOnce] = ()  #: The pumps that can be forced on or off.
    #: A hydrant's flow. The default is the paper's, and small for a real one.
    hydrant_flow_lps: float = Field(3.473, gt=0)
    crew_lead_time_min: LeadTime = 30.0  #: No hydrant or valve moves sooner than this.
    pump_lead_time_min: LeadTime = 5.0  #: No pump switches sooner than this.
    crews: Crews | None = None  #: Without crews, every device moves on time.
    valve_layer: str | None = None  #: A file of `isolation_valves`.
    isolation_valves: tuple[IsolationValve, ...] = ()

    objective: Objective = "mass"  #: What a plan minimises.
    method: Method = "search"  #: The default search, or the published genetic algorithm.
    #: The periods between which devices may switch.
    periods_h: tuple[Annotated[float, Field(ge=1 / 12)], ...] = Field((3, 3, 3), min_length=1, max_length=48)
    static: bool = False  #: Joins the periods into one.
    horizon_h: float = Field(12.0, gt=0, le=MAX_HORIZON_H)  #: How far ahead harm and limits are followed.
    threshold_mg_l: float = Field(0.01, gt=0)  #: Above this, water counts as contaminated.
    #: The cost of a gram left at the horizon, against a gram consumed.
    left_charge: float = Field(1.0, ge=0, le=1)
    #: Below 1, plans minimise the mean over this worst share of the sources (CVaR).
    worst_share: float = Field(1.0, gt=0, le=1)
    #: Weights by junction. Other junctions have 1.
    critical_consumers: dict[JunctionId, Annotated[float, Field(gt=0, le=1e6)]] = Field(default_factory=dict)

    #: What an action must save, as a share of the whole incident's harm.
    min_action_gain_share: float = Field(0.001, ge=0, le=1)
    #: What a revision must save, likewise. With crews, it must pay for its own visits and one more.
    min_revision_gain_share: float = Field(0.02, ge=0, le=1)
    limits: Limits = Limits()
    scenario: Scenario = Scenario()

    @model_validator(mode="after")
    def _periods_fit(self) -> "ResponseSettings":
        if sum(self.periods_h) > self.horizon_h + 1e-9:
            raise ValueError(
                f"periods_h add up to {sum(self.periods_h):g} h, more than horizon_h ({self.horizon_h:g})"
            )
        return self

    @model_validator(mode="after")
    def _valves_have_crews(self) -> "ResponseSettings":
        if (self.valve_layer or self.isolation_valves) and not self.crews:
            raise ValueError("a valve layer needs crews to turn its valves: add crews, with their count")
        return self

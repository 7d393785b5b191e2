"""What the planner is told: the incident so far, and how long it may think."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from clearwell.network.actions import Action, Injection
from clearwell.network.hydraulics import HydraulicState
from clearwell.response.problem.crews import Crew, Visit

STEP_S = 300  # of water quality, of verification, and of every time in a plan


@dataclass(frozen=True)
class Situation:
    history_start: HydraulicState  # from before the earliest source began
    past_actions: Sequence[Action]  # what devices really did since then; read up to `now_s` only
    now_s: int
    sources: Sequence[tuple[Injection, float]]  # g/s of contaminant, each with its weight
    current_actions: Sequence[Action] = ()  # the plan in force
    unavailable: Collection[tuple[str, str]] = frozenset()  # (device, id), taken to operate normally
    present: HydraulicState | None = None  # the state at `now_s`, where it is known better than by history
    stuck: Sequence[Action] = ()  # devices held away from normal whatever the plan says
    strength_range: tuple[float, float] | None = None  # factors on the sources' rates, where those are vague
    # A larger sample than `sources`, for the expected plume: that is one run, however many it blends.
    more_sources: Sequence[tuple[Injection, float]] = ()
    suspects: Sequence[Injection] = ()  # however unlikely, valves and pumps must not make these much worse

    # The rest is read only where the settings have crews.
    crews: Sequence[Crew] | None = None  # those on duty; by default the settings' count, not yet called out
    current_visits: Sequence[Visit] = ()  # the routes in force, so that crews keep their visits
    moved: Sequence[Action] | None = None  # really away from normal now; by default as `current_actions` say
    switched_s: Mapping[str, int] = field(default_factory=dict)  # by pump: when its orders last changed


@dataclass(frozen=True)
class Budget:
    """The search ends at whichever limit comes first. Without `seconds` it is reproducible."""

    seconds: float | None = None
    evaluations: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.seconds is None and self.evaluations is None:
            raise ValueError("a budget needs seconds or evaluations")

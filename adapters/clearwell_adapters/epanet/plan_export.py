"""A plan as an .inp that replays in plain EPANET: the model's own text, plus the incident and the actions.

The search forces devices through the toolkit. Nothing here does, so a run of this text checks the search.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from functools import cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from clearwell.network.actions import Action, Injection
from clearwell.network.hydraulics import HydraulicState, Replay
from clearwell.network.model import Network, NodeKind
from clearwell.network.supply import HydraulicSettings
from clearwell.response.problem.situation import STEP_S
from clearwell.times import DAY, rfc3339
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.calendar import Calendar
from clearwell_adapters.epanet.check_valves import with_separate_valves
from clearwell_adapters.epanet.inp import Line, padded, quoted, read_lines, rows
from clearwell_adapters.epanet.operation import Operation
from clearwell_adapters.epanet.plain_run import run_plainly
from clearwell_adapters.epanet.plan_controls import PlanControls, Span, forced_spans
from clearwell_adapters.epanet.plan_patterns import Patterns
from clearwell_adapters.epanet.plan_rules import RetimedRules
from clearwell_adapters.epanet.stepper import extra_trials
from clearwell_adapters.epanet.tank_levels import AT_LIMIT_M
from clearwell_adapters.epanet.toolkit import Project
from clearwell_adapters.epanet.topology import DemandCategory, read_demands
from clearwell_adapters.epanet.tuning import QUALITY_TOLERANCE, RULE_STEP_S
from clearwell_adapters.epanet.units import MG_MIN_PER_G_S

Timed = TypeVar("Timed", Action, Injection)

_REWRITTEN = {"PATT", "CONT", "RULE", "SOUR", "QUAL", "REAC"}
_OVERRIDDEN = {
    "TIME": r"DURA|HYDR|QUAL|RULE|PATT|REPO|STAT|STAR",
    "OPTI": r"QUAL|TOLE|DEMA\w* MODE|MINI|REQU|PRES\w* EXP|UNBA|HYDR|BACK",
}
_NO_SOURCE = 1e-30  # at exactly zero, a reservoir would keep its last concentration


class Exported(NamedTuple):
    text: str
    hydrants_m3s: dict[int, np.ndarray]  # by node from 0, in each pattern step


class PlanExport:
    def __init__(
        self, text: str, name: str, network: Network, calendar: Calendar, settings: HydraulicSettings
    ) -> None:
        self._name, self._network, self._calendar, self._settings = name, network, calendar, settings
        self._project = project = Project(text, name)
        self._operation = Operation(project, calendar)
        self._own_demands: dict[int, list[DemandCategory]] = {}  # by node from 0
        for demand in read_demands(project):
            self._own_demands.setdefault(demand.node - 1, []).append(demand)
        lines = with_separate_valves(list(read_lines(text)), network, project.units.length_m)
        self._rules = [line for line in lines if line.section == "RULE" and not _is_heading(line)]
        self._kept = [line for line in lines if _is_kept(line)]
        patterns: dict[str, list[str]] = defaultdict(list)
        for pattern, *words in rows(lines, "PATT"):
            patterns[pattern] += words
        self._patterns = {pattern: np.array(words or ["1"], object) for pattern, words in patterns.items()}

    def text(
        self, start: HydraulicState, end_s: int, actions: Sequence[Action], sources: Sequence[Injection]
    ) -> str:
        return self._export(start, end_s, actions, sources).text

    def run(
        self,
        start: HydraulicState,
        end_s: int,
        actions: Sequence[Action],
        sources: Sequence[Injection],
        demand_factors: np.ndarray | None = None,
    ) -> Replay:
        """The text, run in a project of its own."""
        text, hydrants_m3s = self._export(start, end_s, actions, sources, demand_factors)
        wells = [node + 1 for node, own in self._own_demands.items() if any(each.base < 0 for each in own)]
        with self._opened(text) as project:
            return run_plainly(project, self._network, self._name, start, hydrants_m3s, bool(sources), wells)

    def _opened(self, text: str) -> closing[Project]:
        return closing(Project(text, f"the export of {self._name}"))

    def _export(
        self,
        start: HydraulicState,
        end_s: int,
        actions: Sequence[Action],
        sources: Sequence[Injection],
        demand_factors: np.ndarray | None = None,
    ) -> Exported:
        """A valve goes back to the state in which the plan found it, which may take a run to learn."""
        operation, found = self._operation, dict[Span, float]()
        factors = np.ones(self._network.node_count) if demand_factors is None else demand_factors
        actions = _within(actions, start.time_s, end_s)
        spans = forced_spans(self._network, actions)
        unknown = [s for s in spans if s.link in operation.conditional and not operation.is_pump(s.link)]
        for time_s in sorted({span.start_s for span in unknown if span.end_s < end_s} - {start.time_s}):
            earlier = [span for span in spans if span.start_s < time_s]
            text = self._written(start, time_s, actions, earlier, found, (), factors).text
            with self._opened(text) as project:
                states = Operation(project, self._calendar)
                run_plainly(project, self._network, self._name, start, {}, quality=False)
                found |= {span: states.state(span.link) for span in unknown if span.start_s == time_s}
        sources = _within(sources, start.time_s, end_s)
        return self._written(start, end_s, actions, spans, found, sources, factors)

    def _written(
        self,
        start: HydraulicState,
        end_s: int,
        actions: Sequence[Action],
        spans: list[Span],
        found: Mapping[Span, float],
        sources: Sequence[Injection],
        factors: np.ndarray,
    ) -> Exported:
        project, network, calendar, start_s = self._project, self._network, self._calendar, start.time_s
        timed: list[Action | Injection] = [*actions, *sources]
        switches_s = {time_s for each in timed for time_s in (each.start_s, each.end_s) if time_s < end_s}
        patterns = Patterns(project, calendar, self._patterns, start_s, end_s, switches_s)
        controls = PlanControls(project, network, calendar, self._operation, start, end_s, spans, found)
        flushing: dict[int, list[tuple[int, int, float]]] = defaultdict(list)
        for action in actions:
            if action.device == "hydrant" and action.flow_lps:
                node = network.junction(action.id)
                flushing[node].append((action.start_s, action.end_s, action.flow_lps / 1000))
        hydrants_m3s = {node: patterns.means(own) for node, own in flushing.items()}
        speed_patterns = dict(self._forced_speed_patterns(spans, patterns))
        restated = {*hydrants_m3s, *(node for node in self._own_demands if factors[node] != 1)}
        added = {
            "DEMANDS": [*self._restated_demands(restated, factors), *self._hydrants(hydrants_m3s, patterns)],
            "SOURCES": list(self._sources(sources, patterns)),
            "PATTERNS": list(patterns.lines()),
            "CONTROLS": controls.simple,
            "RULES": [*RetimedRules(project, calendar, start_s, end_s).lines(self._rules), *controls.rules],
            "TIMES": self._times(start_s, end_s, patterns.step_s, controls.replaces_controls),
            "OPTIONS": self._options(),
        }
        lines = [
            f"; Time 0:00 is {rfc3339(start_s)}. The response plan is in the last sections of this file."
        ]
        lines += self._model_lines(start, {network.node_ids[node] for node in restated}, speed_patterns)
        for section, body in added.items():
            lines += [f"[{section}]", *body, ""]
        lines = [padded(line) if '"' in line else line for line in lines]
        return Exported("\n".join([*lines, "[END]", ""]), hydrants_m3s)

    def _model_lines(
        self, start: HydraulicState, restated: set[str], speed_patterns: dict[str, str]
    ) -> Iterator[str]:
        tanks, ids = self._network.tanks, self._network.node_ids
        moved = {ids[tanks.node[i]]: i for i in np.flatnonzero(start.tank_level_m != tanks.initial_level_m)}
        for line in self._kept:
            name = line.words[0] if line.words else None
            if line.section == "TANK" and name in moved:
                level_m, tank = start.tank_level_m[moved[name]], moved[name]
                level = f"{level_m / self._project.units.length_m:.12g}"
                low_m, high_m = tanks.min_level_m[tank] + AT_LIMIT_M, tanks.max_level_m[tank] - AT_LIMIT_M
                if not low_m <= level_m <= high_m:
                    level = line.words[3 if level_m < low_m else 4]
                yield line.with_word(2, level)
            elif line.section == "PUMP" and name in speed_patterns:
                keys = range(3, len(line.words), 2)
                place = next(place for place in keys if line.words[place].upper().startswith("PATT"))
                yield line.with_word(place + 1, speed_patterns[name])
            elif not (line.section == "DEMA" and name in restated):
                yield line.text

    def _restated_demands(self, nodes: set[int], factors: np.ndarray) -> Iterator[str]:
        """An entry in [DEMANDS] replaces a junction's demand in [JUNCTIONS], so all of its own are listed."""
        pattern_id = cache(partial(self._project.get_text, "getpatternid"))
        for node in sorted(nodes):
            for _, _, base, pattern in self._own_demands.get(node, ()):
                own = quoted(pattern_id(pattern)) if pattern else ""
                yield f"{quoted(self._network.node_ids[node])} {base * factors[node]:.12g} {own}"

    def _hydrants(self, hydrants_m3s: dict[int, np.ndarray], patterns: Patterns) -> Iterator[str]:
        project = self._project
        unit_m3s = project.units.flow_m3s * project.option(codes.DEMAND_MULTIPLIER)
        for node, flows_m3s in hydrants_m3s.items():
            name, most_m3s = quoted(self._network.node_ids[node]), flows_m3s.max() or 1.0
            pattern = patterns.add("hydrant", flows_m3s / most_m3s)
            yield f"{name} {most_m3s / unit_m3s:.12g} {pattern} ;hydrant"

    def _forced_speed_patterns(self, spans: list[Span], patterns: Patterns) -> Iterator[tuple[str, str]]:
        """A speed pattern overrules controls, so a forced pump gets a copy with the plan in it."""
        for link in dict.fromkeys(span.link for span in spans):
            if own := self._operation.speed_patterns[link]:
                speeds = [(s.start_s, s.end_s, max(s.state, 0.0)) for s in spans if s.link == link]
                copy = patterns.add_overruled("pump", self._project.get_text("getpatternid", own), speeds)
                yield self._network.link_ids[link - 1], copy

    def _sources(self, sources: Sequence[Injection], patterns: Patterns) -> Iterator[str]:
        for node in dict.fromkeys(source.node for source in sources if source.rate):
            rates_g_s = patterns.means([(s.start_s, s.end_s, s.rate) for s in sources if s.node == node])
            least = _NO_SOURCE * (self._network.node_kind[node] == NodeKind.RESERVOIR)
            pattern = patterns.add("source", np.maximum(rates_g_s / rates_g_s.max(), least))
            strength = rates_g_s.max() * MG_MIN_PER_G_S
            yield f"{quoted(self._network.node_ids[node])} MASS {strength:.9g} {pattern}"

    def _times(self, start_s: int, end_s: int, pattern_step_s: int, replaces_controls: bool) -> list[str]:
        rule_step_s = min(self._project.time(codes.RULE_STEP), RULE_STEP_S if replaces_controls else STEP_S)
        rule_step_s = max(rule_step_s, 1)
        steps = {"Hydraulic": STEP_S, "Quality": STEP_S, "Report": STEP_S}
        steps |= {"Pattern": pattern_step_s, "Rule": rule_step_s}
        start_clock_s = (self._calendar.start_clock_s + self._calendar.model_time(start_s)) % DAY
        return [
            f"Duration {_span(end_s - start_s)}",
            *(f"{name} Timestep {_span(seconds)}" for name, seconds in steps.items()),
            f"Start ClockTime {_span(start_clock_s)}",
        ]

    def _options(self) -> list[str]:
        project, supply = self._project, self._settings
        unit_m = project.units.pressure_m
        return [
            "Demand Model PDA",
            f"Minimum Pressure {supply.no_supply_pressure_m / unit_m:.9g}",
            f"Required Pressure {supply.full_supply_pressure_m / unit_m:.9g}",
            f"Pressure Exponent {supply.pressure_exponent:g}",
            *(["Backflow Allowed No"] if project.node_values(codes.EMITTER).any() else []),
            f"Unbalanced Continue {extra_trials(project)}",
            "Quality Contaminant mg/L",
            f"Tolerance {QUALITY_TOLERANCE}",
        ]


def _within(timed: Sequence[Timed], start_s: int, end_s: int) -> list[Timed]:
    """Cut to the run, but so that nothing that outlasts it switches at its last moment."""
    return [
        each._replace(start_s=max(int(each.start_s), start_s), end_s=min(int(each.end_s), end_s + STEP_S))
        for each in timed
        if max(each.start_s, start_s) < min(each.end_s, end_s)
    ]


def _span(seconds: int) -> str:
    """[TIMES] rounds, unlike controls."""
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _is_heading(line: Line) -> bool:
    return line.text.lstrip(" \t").startswith("[")


def _is_kept(line: Line) -> bool:
    overridden = _OVERRIDDEN.get(line.section)
    is_overridden = overridden and re.match(overridden, " ".join(line.words), re.IGNORECASE)
    return line.section not in _REWRITTEN and not is_overridden

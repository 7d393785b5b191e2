"""A plan as an .inp that replays in plain EPANET: the model's own text, plus the incident and the actions."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence

from clearwell.network.actions import Action, Injection
from clearwell.response.situation import STEP_S
from clearwell.times import rfc3339
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.model import EpanetModel
from clearwell_adapters.epanet.plan_controls import PlanControls, clock, quoted
from clearwell_adapters.epanet.toolkit import Project
from clearwell_adapters.epanet.units import MG_MIN_PER_G_S

_REWRITTEN = {"PATTERNS", "CONTROLS", "SOURCES", "QUALITY", "REACTIONS"}
_OVERRIDDEN = {
    "TIMES": r"DURA|HYDR|QUAL|RULE|PATT|REPO|STATI",
    "OPTIONS": r"QUAL|TOLE|DEMAND\s+MODE|MINI|REQU|PRESSURE\s+EXP|UNBA|HYDRAULICS",
}
_RULE_STEP = 7  # the toolkit's code
_RULE_STEP_S = 5  # short enough for rules to act when controls would


def cycle_start_s(model: EpanetModel, time_s: int) -> int:
    """The latest moment, up to `time_s`, that is the model's own time zero."""
    return time_s - model.calendar.model_time(time_s)


def plan_inp(
    model: EpanetModel, start_s: int, end_s: int, actions: Sequence[Action], sources: Sequence[Injection]
) -> str:
    """The run starts from the model's initial state at `start_s`, which is a `cycle_start_s`."""
    project = Project(model.text, model.name)
    try:
        hydrants = [action for action in actions if action.device == "hydrant"]
        patterns = _Patterns(project, model, start_s, end_s, [*actions, *sources])
        controls = PlanControls(
            project, model.calendar, start_s, end_s, [a for a in actions if a not in hydrants]
        )
        own_patterns = dict(_forced_speed_patterns(project, actions, patterns))
        added = {
            "DEMANDS": list(_demands(project, hydrants, patterns)),
            "SOURCES": list(_sources(model, sources, patterns)),
            "PATTERNS": list(patterns.lines()),
            "CONTROLS": controls.simple,
            "RULES": controls.rules,
            "TIMES": _times(end_s - start_s, patterns.step_s, project, bool(controls.rules)),
            "OPTIONS": _options(project, model),
        }
    finally:
        project.close()
    lines = [f"; Time 0:00 is {rfc3339(start_s)}. The response plan is in the last sections of this file."]
    lines += _kept_lines(model.text, {action.id for action in hydrants}, own_patterns)
    for section, body in added.items():
        lines += [f"[{section}]", *body, ""]
    return "\n".join([*lines, "[END]", ""])


def _kept_lines(text: str, hydrants: set[str], speed_patterns: dict[str, str]) -> Iterator[str]:
    section = ""
    for line in text.splitlines():
        if heading := re.match(r"\s*\[(\w+)", line):
            section = heading[1].upper()
            if section == "END":
                return
        first_word = next(iter(re.findall(r'"[^"]*"|[^\s;]+', line.partition(";")[0])), "").strip('"')
        if section == "PUMPS" and first_word in speed_patterns:
            line = re.sub(r"(?i)(\sPATT\w*\s+)[^\s;]+", rf"\g<1>{speed_patterns[first_word]}", line)
        overridden = section in _OVERRIDDEN and re.match(_OVERRIDDEN[section], line.strip(), re.IGNORECASE)
        if not (section in _REWRITTEN or overridden or (section == "DEMANDS" and first_word in hydrants)):
            yield line


class _Patterns:
    """Every pattern written out over the whole run, at a step on which all actions fall."""

    def __init__(
        self,
        project: Project,
        model: EpanetModel,
        start_s: int,
        end_s: int,
        timed: Sequence[Action | Injection],
    ) -> None:
        own_step_s, offset_s = project.time(codes.PATTERN_STEP), project.time(codes.PATTERN_START)
        moments = [time_s - start_s for item in timed for time_s in (item.start_s, item.end_s)]
        self.step_s = math.gcd(own_step_s, offset_s, model.cycle_s, *moments)
        self._times_s = range(start_s, end_s + 1, self.step_s)
        places = [(time_s - start_s) % model.cycle_s + offset_s for time_s in self._times_s]
        self._values: dict[str, list[float]] = {}
        for pattern in range(1, project.get_int("getcount", codes.PATTERNS) + 1):
            length = project.get_int("getpatternlen", pattern)
            own = [project.get_float("getpatternvalue", pattern, i + 1) for i in range(length)]
            self._values[project.get_text("getpatternid", pattern)] = [
                own[t // own_step_s % length] for t in places
            ]

    def add(self, stem: str, spans: Sequence[tuple[int, int, float]], elsewhere: str | None = None) -> str:
        """A new pattern: the sum of the spans' values, and outside them zero or the pattern `elsewhere`."""
        name = next(
            f"{stem}-{n}" for n in range(1, len(self._values) + 2) if f"{stem}-{n}" not in self._values
        )
        self._values[name] = []
        for place, time_s in enumerate(self._times_s):
            values = [value for start_s, end_s, value in spans if start_s <= time_s < end_s]
            self._values[name].append(
                sum(values) if values or elsewhere is None else self._values[elsewhere][place]
            )
        return name

    def lines(self) -> Iterator[str]:
        for name, values in self._values.items():
            for first in range(0, len(values), 12):
                yield " ".join([quoted(name), *(f"{value:.9g}" for value in values[first : first + 12])])


def _demands(project: Project, hydrants: Sequence[Action], patterns: _Patterns) -> Iterator[str]:
    """An entry here replaces a junction's demand in [JUNCTIONS], so its own demands are listed again."""
    by_junction: dict[str, list[Action]] = defaultdict(list)
    for action in hydrants:
        by_junction[action.id].append(action)
    unit_lps = 1000 * project.units.flow_m3s * project.option(codes.DEMAND_MULTIPLIER)
    for name, actions in by_junction.items():
        node = project.get_int("getnodeindex", name)
        for category in range(1, project.get_int("getnumdemands", node) + 1):
            if base := project.get_float("getbasedemand", node, category):
                own = project.get_int("getdemandpattern", node, category)
                pattern = quoted(project.get_text("getpatternid", own)) if own else ""
                yield f"{quoted(name)} {base:.9g} {pattern}"
        most_lps = max(action.flow_lps for action in actions)
        pattern = patterns.add("hydrant", [(a.start_s, a.end_s, a.flow_lps / most_lps) for a in actions])
        yield f"{quoted(name)} {most_lps / unit_lps:.9g} {pattern} ;hydrant"


def _forced_speed_patterns(
    project: Project, actions: Sequence[Action], patterns: _Patterns
) -> Iterator[tuple[str, str]]:
    """A speed pattern overrules controls, so a forced pump gets a copy with the plan in it."""
    for name in dict.fromkeys(action.id for action in actions if action.device == "pump"):
        if own := int(project.link_value(project.get_int("getlinkindex", name), codes.SPEED_PATTERN)):
            spans = [(a.start_s, a.end_s, float(a.state == "on")) for a in actions if a[:2] == ("pump", name)]
            yield name, patterns.add("pump", spans, elsewhere=project.get_text("getpatternid", own))


def _sources(model: EpanetModel, sources: Sequence[Injection], patterns: _Patterns) -> Iterator[str]:
    for node in dict.fromkeys(source.node for source in sources):
        here = [source for source in sources if source.node == node]
        most_g_s = max(source.rate for source in here)
        pattern = patterns.add("source", [(s.start_s, s.end_s, s.rate / most_g_s) for s in here])
        yield f"{quoted(model.network.node_ids[node])} MASS {most_g_s * MG_MIN_PER_G_S:.9g} {pattern}"


def _times(duration_s: int, pattern_step_s: int, project: Project, has_new_rules: bool) -> list[str]:
    steps = {"Hydraulic": STEP_S, "Quality": STEP_S, "Report": STEP_S, "Pattern": pattern_step_s}
    steps["Rule"] = _RULE_STEP_S if has_new_rules else min(project.time(_RULE_STEP), STEP_S)
    return [f"Duration {clock(duration_s)}", *(f"{name} Timestep {clock(s)}" for name, s in steps.items())]


def _options(project: Project, model: EpanetModel) -> list[str]:
    supply, unit_m = model.settings, project.units.pressure_m
    return [
        "Demand Model PDA",
        f"Minimum Pressure {supply.no_supply_pressure_m / unit_m:.6g}",
        f"Required Pressure {supply.full_supply_pressure_m / unit_m:.6g}",
        f"Pressure Exponent {supply.pressure_exponent:g}",
        "Unbalanced Continue 10",
        "Quality Contaminant mg/L",
        "Tolerance 0.0001",
    ]

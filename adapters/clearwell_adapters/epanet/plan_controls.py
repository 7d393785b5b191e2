"""A plan's valve and pump actions as the lines of [CONTROLS] and [RULES].

A simple control cannot be suspended for a while. So on a link that the plan forces, timed controls are left
out while it does, and level controls become rules, which the plan's own rules outrank.
"""

from collections import defaultdict
from collections.abc import Sequence

from clearwell.network.actions import Action
from clearwell.times import DAY
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.calendar import Calendar
from clearwell_adapters.epanet.toolkit import Project

_BELOW, _TANK_TYPE, _OVERRULING = 0, 2, 1_000_000


def clock(seconds: int) -> str:
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def quoted(name: str) -> str:
    return f'"{name}"' if " " in name else name


class PlanControls:
    def __init__(
        self, project: Project, calendar: Calendar, start_s: int, end_s: int, actions: Sequence[Action]
    ) -> None:
        self._project, self._calendar, self._duration_s = project, calendar, end_s - start_s
        self.simple: list[str] = []
        self.rules: list[str] = []
        self._rule_count = 0
        self._forced: dict[int, list[tuple[int, int, str]]] = defaultdict(list)
        for action in actions:
            span = (
                action.start_s - start_s,
                action.end_s - start_s,
                "OPEN" if action.state == "on" else "CLOSED",
            )
            self._forced[project.get_int("getlinkindex", action.id)].append(span)
        self._timetable: dict[int, list[tuple[int, str]]] = defaultdict(list)
        self._conditional = self._links_in_rules()
        controls = [
            project.get("getcontrol", control, kinds="iidid")
            for control in range(1, project.get_int("getcount", codes.CONTROLS) + 1)
            if project.get_int("getcontrolenabled", control)
        ]
        # A rule acts a moment before a control at the same level would, and may keep it from ever acting.
        self._ruled = {(node, level) for _, link, _, node, level in controls if link in self._forced}
        for control in controls:
            self._copy(*control)
        for link, spans in self._forced.items():
            self._force(link, spans)

    def _copy(self, kind: int, link: int, setting: float, node: int, level: float) -> None:
        state = self._state(link, setting)
        if kind in (codes.TIMER, codes.TIME_OF_DAY):
            period_s = self._calendar.timer_days * DAY if kind == codes.TIMER else DAY
            first_s = (
                min(int(level), period_s - 1)
                if kind == codes.TIMER
                else (int(level) - self._calendar.start_clock_s) % DAY
            )
            for moment_s in range(first_s, self._duration_s, period_s):
                self._timetable[link].append((moment_s, state))
                if not self._is_forced(link, moment_s):
                    self._at(link, state, moment_s)
            return
        name, relation = (
            quoted(self._project.get_text("getnodeid", node)),
            "BELOW" if kind == _BELOW else "ABOVE",
        )
        if (node, level) not in self._ruled:
            self.simple.append(f"LINK {self._name(link)} {state} IF NODE {name} {relation} {level:.9g}")
            return
        self._conditional.add(link)
        is_tank = self._project.get_int("getnodetype", node) == _TANK_TYPE
        measure = f"TANK {name} LEVEL" if is_tank else f"JUNCTION {name} PRESSURE"
        self._rule([f"IF {measure} {relation} {level:.9g}"], link, state, 0)
        if is_tank and not self._is_forced(link, 0):  # rules are first tried one step into the run
            initial = self._project.get_float("getnodevalue", node, codes.TANK_LEVEL)
            if initial <= level if kind == _BELOW else initial >= level:
                self._at(link, state, 0)

    def _force(self, link: int, spans: list[tuple[int, int, str]]) -> None:
        is_pump = self._project.get_int("getlinktype", link) == codes.PUMP
        for start_s, end_s, state in spans:
            self._at(link, state, start_s, " ;plan")
            if link in self._conditional:
                during = [f"IF SYSTEM TIME >= {clock(start_s)}", f"AND SYSTEM TIME < {clock(end_s)}"]
                self._rule(during, link, state, _OVERRULING)
            # A pump under level control runs on, or stays off, until that control next acts.
            if not (self._is_forced(link, end_s) or (is_pump and link in self._conditional)):
                passed = sorted((m for m in self._timetable[link] if m[0] <= end_s), key=lambda m: m[0])
                self._at(
                    link, passed[-1][1] if passed else self._initial_state(link), end_s, " ;back to normal"
                )

    def _is_forced(self, link: int, moment_s: int) -> bool:
        return any(start_s <= moment_s < end_s for start_s, end_s, _ in self._forced.get(link, ()))

    def _at(self, link: int, state: str, moment_s: int, remark: str = "") -> None:
        self.simple.append(f"LINK {self._name(link)} {state} AT TIME {clock(moment_s)}{remark}")

    def _rule(self, premises: list[str], link: int, state: str, priority: int) -> None:
        self._rule_count += 1
        outcome = f"STATUS IS {state}" if state in ("OPEN", "CLOSED") else f"SETTING IS {state}"
        self.rules += [
            f"RULE clearwell-{self._rule_count}",
            *premises,
            f"THEN LINK {self._name(link)} {outcome}",
        ]
        self.rules += [f"PRIORITY {priority}", ""]

    def _name(self, link: int) -> str:
        return quoted(self._project.get_text("getlinkid", link))

    def _state(self, link: int, setting: float) -> str:
        is_valve = self._project.get_int("getlinktype", link) not in (
            codes.PIPE,
            codes.PUMP,
            codes.GENERAL_VALVE,
        )
        if abs(setting) >= codes.SET_OPEN or (not is_valve and setting in (0, 1)):
            return "OPEN" if setting > 0 else "CLOSED"
        return f"{setting:.9g}"

    def _initial_state(self, link: int) -> str:
        if not self._project.link_value(link, codes.INITIAL_STATUS):
            return "CLOSED"
        if self._project.get_int("getlinktype", link) in (codes.PIPE, codes.GENERAL_VALVE):
            return "OPEN"
        setting = self._project.link_value(link, codes.INITIAL_SETTING)
        return self._state(link, setting) if setting > 0 else "OPEN"

    def _links_in_rules(self) -> set[int]:
        links = set()
        for rule in range(1, self._project.get_int("getcount", codes.RULES) + 1):
            _, thens, elses, _ = self._project.get("getrule", rule, kinds="iiid")
            for getter, count in (("getthenaction", thens), ("getelseaction", elses)):
                links |= {
                    self._project.get(getter, rule, place + 1, kinds="iid")[0] for place in range(count)
                }
        return links

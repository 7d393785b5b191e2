"""Takes links away from the model's own controls, and hands them back."""

from bisect import bisect_right
from collections import defaultdict
from math import inf, isnan
from typing import NamedTuple

import numpy as np

from clearwell.times import DAY
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.calendar import Calendar
from clearwell_adapters.epanet.toolkit import Project

OPEN, CLOSED = inf, -inf


class _RuleAction(NamedTuple):
    setter: str
    rule: int
    place: int
    status: int
    setting: float


class Controls:
    """Links are EPANET's indices; a setting is `OPEN`, `CLOSED`, a pump's speed or a valve's setting."""

    def __init__(self, project: Project, calendar: Calendar) -> None:
        self._project, self._calendar = project, calendar
        self._simple: dict[int, list[int]] = defaultdict(list)
        self._rule_actions: dict[int, list[_RuleAction]] = defaultdict(list)
        self._timetable: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self._conditional: set[int] = set()
        self._read_simple_controls()
        self._read_rules()
        self._speed_pattern = project.link_values(codes.SPEED_PATTERN).tolist()
        self._controlled = sorted({*self._simple, *self._rule_actions})
        self._types: dict[int, int] = {}
        self._before_forcing: dict[int, float] = {}

    def start(self, settings: np.ndarray, time_s: int) -> None:
        """After `initH`: put each link where the state, or else its timetable, has it."""
        for link in self._timetable:
            if isnan(settings[link - 1]):
                self._set(link, self._timetabled(link, time_s))
        for index in np.flatnonzero(~np.isnan(settings)).tolist():
            self._set(index + 1, float(settings[index]))

    def force(self, link: int, setting: float) -> None:
        self._before_forcing.setdefault(link, self._read(link))
        self._override(link, codes.RULE_OPEN if setting == OPEN else codes.RULE_CLOSED)
        self._set(link, setting)

    def release(self, link: int, time_s: int) -> None:
        before = self._before_forcing.pop(link)
        self._override(link, None)
        if link in self._conditional and self._type(link) == codes.PUMP:
            return  # it runs on, or stays off, until its own level control next acts
        timetabled = self._timetabled(link, time_s)
        self._set(link, before if isnan(timetabled) else timetabled)

    def finish(self, time_s: int) -> None:
        """Hand back every link that has controls of its own. The next `initH` resets the others."""
        for link in list(self._before_forcing):
            if link in self._simple or link in self._rule_actions or self._speed_pattern[link - 1]:
                self.release(link, time_s)
        self._before_forcing.clear()

    def settings(self, at_start: np.ndarray) -> np.ndarray:
        """After `finish`: the settings from which a later run goes on."""
        settings = at_start.copy()
        for link in self._controlled:
            # The timetable is left to decide afresh, in case a clock change skips one of its moments.
            settings[link - 1] = self._read(link) if link in self._conditional else np.nan
        return settings

    def _override(self, link: int, status: int | None) -> None:
        call = self._project.call
        for control in self._simple.get(link, ()):
            call("setcontrolenabled", control, int(status is None))
        # A rule may move other links too, so only its action on this link is rewritten.
        for action in self._rule_actions.get(link, ()):
            outcome = (action.status, action.setting) if status is None else (status, codes.MISSING)
            call(action.setter, action.rule, action.place, link, *outcome)
        if pattern := self._speed_pattern[link - 1]:
            self._project.set_link_value(link, codes.SPEED_PATTERN, pattern if status is None else 0.0)

    def _timetabled(self, link: int, time_s: int) -> float:
        """The last timed setting, or NaN when the file's initial status still stands."""
        moments = self._timetable.get(link)
        if not moments:
            return np.nan
        passed = bisect_right(moments, self._calendar.model_time(time_s), key=lambda moment: moment[0])
        if not passed and 0 <= time_s - self._calendar.origin_s < self._calendar.cycle_s:
            return np.nan
        return moments[passed - 1][1]

    def _type(self, link: int) -> int:
        if link not in self._types:
            self._types[link] = self._project.get_int("getlinktype", link)
        return self._types[link]

    def _has_setting(self, link: int) -> bool:
        return self._type(link) not in (codes.CHECK_VALVE_PIPE, codes.PIPE, codes.GENERAL_VALVE)

    def _read(self, link: int) -> float:
        closed = self._project.link_value(link, codes.DETAILED_STATUS) == codes.TOLD_CLOSED
        # A regulating valve that shut by itself keeps its setting.
        if self._has_setting(link) and not (closed and self._type(link) == codes.PUMP):
            setting = self._project.link_value(link, codes.SETTING)
            if setting > 0:
                return setting
        return CLOSED if closed else OPEN

    def _set(self, link: int, setting: float) -> None:
        if isnan(setting):
            return
        if abs(setting) < codes.SET_OPEN and self._has_setting(link):
            self._project.set_link_value(link, codes.SETTING, setting)
        else:
            self._project.set_link_value(link, codes.STATUS, float(setting > 0))

    def _read_simple_controls(self) -> None:
        project, calendar = self._project, self._calendar
        for control in range(1, project.get_int("getcount", codes.CONTROLS) + 1):
            if not project.get_int("getcontrolenabled", control):
                continue
            kind, link, setting, _, level = project.get("getcontrol", control, kinds="iidid")
            self._simple[link].append(control)
            if kind == codes.TIMER:
                moments = self._repeat_timer(link, setting, int(level))
            elif kind == codes.TIME_OF_DAY:
                moments = range((int(level) - calendar.start_clock_s) % DAY, calendar.cycle_s, DAY)
            else:
                self._conditional.add(link)
                continue
            self._timetable[link] += [(moment, setting) for moment in moments]
        for timetable in self._timetable.values():
            timetable.sort(key=lambda moment: moment[0])

    def _repeat_timer(self, link: int, setting: float, written_s: int) -> range:
        """Copy an AT TIME control through the cycle, and give all the moments at which it then acts."""
        period = self._calendar.timer_days * DAY
        first = min(written_s, period - 1)  # hour 24 acts just before the next hour 0
        moments = range(first, self._calendar.cycle_s, period)
        for moment in moments:
            if moment != written_s:
                added = self._project.get_int("addcontrol", codes.TIMER, link, setting, 0, float(moment))
                self._simple[link].append(added)
        return moments

    def _read_rules(self) -> None:
        project = self._project
        for rule in range(1, project.get_int("getcount", codes.RULES) + 1):
            _, thens, elses, _ = project.get("getrule", rule, kinds="iiid")
            for branch, count in (("thenaction", thens), ("elseaction", elses)):
                for place in range(1, count + 1):
                    link, status, setting = project.get("get" + branch, rule, place, kinds="iid")
                    self._rule_actions[link].append(_RuleAction("set" + branch, rule, place, status, setting))
                    self._conditional.add(link)

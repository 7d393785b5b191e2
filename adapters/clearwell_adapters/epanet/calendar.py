"""Lays a model, written for one run, over the local calendar by repeating its first days."""

from bisect import bisect_left
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from clearwell.times import DAY
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.toolkit import Project
from clearwell_adapters.epanet.topology import DemandCategory

_FIRST_MONDAY = datetime.fromisoformat("2026-01-05")  # weekly patterns start on a Monday
_NODE_PATTERN = 2


@dataclass(frozen=True)
class Calendar:
    zone: ZoneInfo
    start_clock_s: int
    pattern_days: int  # 0: no pattern varies
    timer_days: int  # 0: no AT TIME controls

    @property
    def cycle_s(self) -> int:
        return max(self.pattern_days, self.timer_days, 1) * DAY

    @property
    def origin_s(self) -> int:
        return int(
            (_FIRST_MONDAY + timedelta(seconds=self.start_clock_s)).replace(tzinfo=self.zone).timestamp()
        )

    def model_time(self, time_s: int) -> int:
        """Seconds into the cycle. It follows the wall clock, as demand does, when daylight saving begins."""
        local = datetime.fromtimestamp(time_s, self.zone).replace(tzinfo=None)
        return (int((local - _FIRST_MONDAY).total_seconds()) - self.start_clock_s) % self.cycle_s

    def steady_stretch(self, time_s: int, until_s: int) -> tuple[int, int]:
        """The model time, and until when it runs on evenly: the cycle may wrap, or the clocks change."""
        model_time = self.model_time(time_s)
        span = min(until_s - time_s, self.cycle_s - model_time, DAY)

        def jumped(ahead: int) -> bool:
            return self.model_time(time_s + ahead) != model_time + ahead

        return model_time, time_s + (bisect_left(range(span), True, key=jumped) if jumped(span - 1) else span)


def read_calendar(project: Project, demands: list[DemandCategory], timezone: str) -> Calendar:
    step = project.time(codes.PATTERN_STEP)
    used = {demand.pattern for demand in demands}
    used |= set(project.link_values(codes.SPEED_PATTERN).astype(int).tolist())
    used |= {
        int(project.get_float("getnodevalue", node, _NODE_PATTERN))
        for node in range(
            project.node_count - project.get_int("getcount", codes.STORAGE) + 1, project.node_count + 1
        )
    }
    longest = max((project.get_int("getpatternlen", pattern) for pattern in used - {0}), default=1)
    controls = range(1, project.get_int("getcount", codes.CONTROLS) + 1)
    timers = [project.get("getcontrol", control, kinds="iidid") for control in controls]
    last_timer = max((max(1, int(timer[4])) for timer in timers if timer[0] == codes.TIMER), default=0)
    return Calendar(
        zone=ZoneInfo(timezone),
        start_clock_s=project.time(codes.START_CLOCK),
        # A last value that only repeats hour 0 as hour 24 does not start another day.
        pattern_days=-(-(longest - 1) * step // DAY),
        timer_days=-(-last_timer // DAY),
    )

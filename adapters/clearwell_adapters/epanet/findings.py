"""How Clearwell will read a model's time settings, where that differs from a single EPANET run."""

from collections.abc import Iterator

from clearwell.times import DAY, HOUR
from clearwell_adapters.epanet import codes
from clearwell_adapters.epanet.calendar import Calendar
from clearwell_adapters.epanet.toolkit import Project
from clearwell_adapters.epanet.topology import read_demands

_SYSTEM, _ELAPSED_TIME = 8, 9  # a rule's premise: its object and its variable


def timing_findings(project: Project, calendar: Calendar) -> Iterator[str]:
    step = project.time(codes.PATTERN_STEP)
    patterns = {demand.pattern for demand in read_demands(project)} - {0}
    varying = [pattern for pattern in patterns if len(set(_values(project, pattern))) > 1]
    if not varying:
        yield (
            "Demand has no daily pattern, so flows never change. Real travel times will differ"
            " from the model's, which blurs source location."
        )
    lengths = {project.get_int("getpatternlen", pattern) * step for pattern in varying}
    if uneven := sorted(length for length in lengths if calendar.cycle_s % length):
        yield (
            f"A demand pattern lasts {uneven[0] / HOUR:g} h, which does not fit whole days."
            f" It starts again every {_days(calendar.cycle_s // DAY)}."
        )
    if project.time(codes.DURATION) == 0:
        yield "The model's duration is 0, a single snapshot. Clearwell runs it through time all the same."
    if calendar.timer_days:
        span = _days(calendar.timer_days)
        yield f"The AT TIME controls stop after {span}. Clearwell repeats them on the local clock."
    if any(
        _uses_elapsed_time(project, rule) for rule in range(1, project.get_int("getcount", codes.RULES) + 1)
    ):
        yield f"Rules use SYSTEM TIME, which returns to zero every {_days(calendar.cycle_s // DAY)}."
    if calendar.cycle_s > DAY:
        yield f"The model repeats every {_days(calendar.cycle_s // DAY)}, counted from Monday 2026-01-05."


def _values(project: Project, pattern: int) -> Iterator[float]:
    for period in range(1, min(project.get_int("getpatternlen", pattern), 2016) + 1):
        yield project.get_float("getpatternvalue", pattern, period)


def _uses_elapsed_time(project: Project, rule: int) -> bool:
    count = project.get("getrule", rule, kinds="iiid")[0]
    premises = (project.get("getpremise", rule, place, kinds="iiiiiid") for place in range(1, count + 1))
    return any(premise[1] == _SYSTEM and premise[3] == _ELAPSED_TIME for premise in premises)


def _days(count: int) -> str:
    return "24 h" if count == 1 else f"{count} days"

"""A column of dates and times, in whichever way an export spells them."""

import re
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise

from clearwell.times import DAY
from clearwell_adapters.files.numbers import parse_number

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")

_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<a>\d{1,4}|[a-z]{3,9})[-/. ] ?(?P<b>\d{1,2}|[a-z]{3,9})"
    r"(?:st|nd|rd|th)?[-/., ] ?(?P<c>\d{1,4})\.?"
    r"(?:(?:,? |t|_| at )(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<utc>z|utc|gmt)? ?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?)?"
)


class TimeError(ValueError):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row = row


def parse_stamp(text: str, day_first: bool) -> datetime | None:
    """One date and time, without a zone unless it states one."""
    if len(text) > 60:
        return None
    try:
        if text[4:5] == "-" or (len(text) > 10 and text[8] == "T"):
            return datetime.fromisoformat(text)
    except ValueError:
        pass
    try:
        match = _STAMP.fullmatch(" ".join(text.casefold().split()))
        return _from_fields(match, day_first) if match else _from_number(text)
    except (ValueError, OverflowError):
        return None


def parse_times(
    cells: list[str], zone: tzinfo, day_first: bool | None, note: Callable[[str], None]
) -> list[float]:
    """Seconds since 1970 for each cell. `zone` is for those that state none."""
    if day_first is None:
        day_first = _day_comes_first(cells, note)
    stamps = {text: parse_stamp(text, day_first) for text in dict.fromkeys(cells)}
    local = []
    for row, text in enumerate(cells):
        stamp = stamps[text]
        if stamp is None:
            cause = f"{text[:60]!r} is not a date and time" if text else "the time is missing"
            raise TimeError(row, f"{cause}; write it as in 2026-01-05 14:30:00")
        if not 1970 <= stamp.year < 2200:
            raise TimeError(row, f"{text!r} is not between the years 1970 and 2200")
        local.append(stamp if stamp.tzinfo else stamp.replace(tzinfo=zone))
    if zone is UTC:
        return [stamp.timestamp() for stamp in local]
    order = -1 if local[0] > local[-1] else 1
    return _unfolded(local[::order], rows_share_times=len(stamps) < 0.7 * len(cells) - 2)[::order]


def _unfolded(stamps: list[datetime], rows_share_times: bool) -> list[float]:
    """An autumn hour comes twice. The order of the rows tells which one is meant."""
    times_s: list[float] = []
    for stamp in stamps:
        time_s = stamp.timestamp()
        if times_s and (time_s < times_s[-1] or (time_s == times_s[-1] and not rows_share_times)):
            time_s = max(time_s, stamp.replace(fold=1).timestamp())
        times_s.append(time_s)
    return times_s


def _day_comes_first(cells: list[str], note: Callable[[str], None]) -> bool:
    """Whether 01/02/2026 is in February, as far as the whole column shows."""
    dates = {re.split(r"[ T,_]", text, maxsplit=1)[0]: row for row, text in enumerate(cells)}
    unsure = [date for date in dates if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})", date)]
    if all("." in date for date in unsure):
        return True
    by_day, by_month = ([parse_stamp(date, order) for date in unsure] for order in (True, False))
    if by_day == by_month or by_day.count(None) != by_month.count(None):
        return by_day.count(None) <= by_month.count(None)
    if len(unsure) > 1 and _consecutive(by_day) != _consecutive(by_month):
        order = "day" if _consecutive(by_day) else "month"
        note(f"dates such as {unsure[0]} are read {order} first, which makes the days consecutive")
        return order == "day"
    cause = f"{unsure[0]!r} could have its day or its month first; say which with --date-order dmy or mdy"
    raise TimeError(dates[unsure[0]], cause)


def _consecutive(dates: list[datetime | None]) -> bool:
    return all((later - earlier).days <= 1 for earlier, later in pairwise(sorted(filter(None, dates))))


def _from_fields(match: re.Match[str], day_first: bool) -> datetime:
    a, b, c = match["a"], match["b"], match["c"]
    if len(a) == 4 and a.isdigit():
        year, month, day = a, b, c
    elif b.isalpha() or (day_first and a.isdigit()):
        day, month, year = a, b, c
    else:
        month, day, year = a, b, c
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    minute, second = int(match["minute"] or 0), float((match["second"] or "0").replace(",", "."))
    if len(year) not in (2, 4) or minute > 59 or second >= 61 or hour * 60 + minute > 24 * 60:
        raise ValueError(match[0])
    zone: tzinfo | None = UTC if match["utc"] else None
    if match["sign"]:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        zone = timezone(offset if match["sign"] == "+" else -offset)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    number = int(month) if month.isdigit() else MONTHS.index(month[:3]) + 1
    midnight = datetime(century + int(year), number, int(day), tzinfo=zone)
    return midnight + timedelta(hours=hour, minutes=minute, seconds=second)


def _from_number(text: str) -> datetime | None:
    """Digits run together, a spreadsheet's day number, or Unix time in seconds or milliseconds."""
    if re.fullmatch(r"(19[7-9]|20\d)\d[01]\d[0-3]\d(\d{4}|\d{6})?", text):
        return datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}")
    number = parse_number(text.replace(",", "."), ".")
    if number is None:
        return None
    if 30_000 <= number < 80_000:
        return SPREADSHEET_EPOCH + timedelta(seconds=round(number * DAY))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= number / per_second < 5e9:
            return datetime.fromtimestamp(number / per_second, UTC)
    return None

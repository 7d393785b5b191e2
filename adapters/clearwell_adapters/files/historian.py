"""A historian's export as signals: wide (a column for each signal) or long (a row for each reading)."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from math import isnan, nan
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from clearwell.detection.replay import Signal
from clearwell.errors import InputError, nearest_hint
from clearwell.readings import WATER_PARAMETERS
from clearwell_adapters.files import tags
from clearwell_adapters.files.numbers import parse_number
from clearwell_adapters.files.table import Table, fold, listed, read_table
from clearwell_adapters.files.timestamps import TimeError, parse_stamp, parse_times

LIMIT_MB = 128
TIME_WORDS = {
    "time", "timestamp", "datetime", "date", "ts", "timestep", "stamp", "epoch", "utc",
    "zeit", "zeitstempel", "datum", "fecha",
}  # fmt: skip
TAG_NAMES = ("tag", "tagname", "tag id", "signal", "parameter", "variable", "point", "pointname", "metric")
VALUE_NAMES = ("value", "val", "reading", "result", "wert", "valor")
STATION_NAMES = ("sensor", "sensor id", "station", "station id", "node", "location", "site", "site id")
QUALITY_NAMES = ("quality", "quality code", "quality flag", "qual", "opc quality", "status")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s?([ap]m)?(z|[+-]\d\d:?\d\d)?", re.IGNORECASE)


@dataclass(frozen=True)
class Export:
    signals: list[Signal]
    end_s: float  # the last row's time, whether or not it holds a reading
    notes: list[str]  # what was assumed or left out


class _Source(NamedTuple):
    """Where one name's readings are."""

    values: int
    quality: int | None
    rows: range | list[int]


def read_export(
    path: Path, chosen: dict[str, str] | None = None, zone: tzinfo = UTC, day_first: bool | None = None
) -> Export:
    """`chosen` gives the parameter of each column or tag to read. Without it, usual names are recognised."""
    notes: list[str] = []
    table = read_table(path, is_header=lambda row: any(map(_names_time, row)), limit_mb=LIMIT_MB)
    table, times_s, time_columns = _timed(table, zone, day_first, notes.append)
    sources, station_column = _sources(table, time_columns)
    parameters = _chosen(table, sources, chosen) if chosen else _recognised(table, sources, notes.append)
    station_of = tags.stations(parameters)
    default = path.name.split(".")[0] or "station"
    unit_column = table.find("unit", "units", "uom")

    signals = []
    flags: dict[int, list[bool]] = {}
    for name, parameter in parameters.items():
        column, quality, rows = sources[name]
        own = _part(table, rows) if isinstance(rows, list) else table  # other tags may hold anything
        values = dict(zip(rows, own.numbers(column, _not_a_number), strict=True))
        if quality is not None and quality not in flags:
            flags[quality] = tags.good_flags(table.columns[quality])
        if all(value is None or isnan(value) for value in values.values()):
            if chosen:
                raise InputError(f"{path}: {name!r} holds no numbers, so it cannot be a {parameter} signal")
            notes.append(f"left out {name!r}, which holds no numbers")
            continue
        if worded := [row for row, value in values.items() if value is not None and isnan(value)]:
            first = f"{table.columns[column][worded[0]][:40]!r} on line {table.lines[worded[0]]}"
            notes.append(f"{name!r}: {len(worded)} cells of text count as bad readings, the first {first}")
        unit = "" if unit_column is None else table.columns[unit_column][rows[0]]
        factor = tags.scale(f"{name} {unit}", parameter)
        for station, members in _by_station(table, station_column, rows):
            signal = Signal(station or station_of.get(name, default), name, parameter)
            for row in sorted(members, key=times_s.__getitem__):
                if (value := values[row]) is not None:
                    good = not isnan(value) and (quality is None or flags[quality][row])
                    signal.add(times_s[row], value * factor, good)
            signals.append(signal)
    if not signals:
        raise InputError(f"{path}: no signal holds any numbers")
    return Export(signals, max(times_s), notes)


def _names_time(title: str) -> bool:
    return bool(TIME_WORDS.intersection(tags.words(title)))


def _timed(
    table: Table, zone: tzinfo, day_first: bool | None, note: Callable[[str], None]
) -> tuple[Table, list[float], list[int]]:
    """The table without its units row and footer, each row's time, and the columns that held it."""
    if not len(table):
        raise InputError(f"{table.path}: there are no readings under the header")
    columns = _time_columns(table)
    cells = table.columns[columns[0]]
    if len(columns) > 1:
        cells = [
            f"{day} {clock}".strip() for day, clock in zip(cells, table.columns[columns[1]], strict=True)
        ]
    first, last = 0, len(cells)
    while first < min(3, last - 1) and not cells[first][:1].isdigit() and not _is_time(cells[first]):
        if any(column[first][:1].isdigit() for column in table.columns):
            break
        first += 1
    while last > max(first + 1, len(cells) - 8) and not cells[last - 1][:1].isdigit():
        if _is_time(cells[last - 1]):
            break
        last -= 1
    if (first, last) != (0, len(cells)):
        dropped = ", ".join(map(str, table.lines[:first] + table.lines[last:]))
        note(f"left out what has no time, on line {dropped}")
        table, cells = _part(table, range(first, last)), cells[first:last]
    try:
        return table, parse_times(cells, zone, day_first, note), columns
    except TimeError as error:
        raise table.error(error.row, columns[0], str(error)) from None


def _time_columns(table: Table) -> list[int]:
    """The column of times, or the two that hold the date and the time of day."""
    tops = [[text for text in cells[:20] if text] for cells in table.columns]
    named = [at for at, title in enumerate(table.header) if _names_time(title)]
    dated = [at for at, top in enumerate(tops) if top and 2 * sum(map(_is_time, top)) >= len(top)]
    spelled = [at for at in dated if at == 0 or parse_number(tops[at][-1], ".") is None]
    found = [at for at in named if at in dated] or spelled or named
    if not found:
        raise InputError(f"{table.path}: no column holds dates and times; there are {listed(table.header)}")
    clocks = [at for at, top in enumerate(tops) if top and _CLOCK.fullmatch(top[len(top) // 2])]
    timed = [at for at in found if at not in clocks and any(":" in text for text in tops[at])]
    if len(timed) > 1 and timed[1] > timed[0] + 1 and table.columns[timed[0]] != table.columns[timed[1]]:
        raise InputError(
            f"{table.path}: columns {timed[0] + 1} and {timed[1] + 1} hold different times; export one "
            "column of times for all signals, or one reading a row (time, tag, value)"
        )
    if timed or not clocks or found[0] == clocks[0]:
        return (timed or found)[:1]
    return [found[0], clocks[0]]


def _is_time(text: str) -> bool:
    return bool(parse_stamp(text, True) or parse_stamp(text, False))


def _sources(table: Table, time_columns: list[int]) -> tuple[dict[str, _Source], int | None]:
    """Every name that may be a signal, and the column that says at which station."""
    station, quality, value = (table.find(*names) for names in (STATION_NAMES, QUALITY_NAMES, VALUE_NAMES))
    tag = table.find(*TAG_NAMES, "name", "measurement")
    if tag is None and value is not None:
        tag = next((at for at, cells in enumerate(table.columns) if _names_signals(cells)), None)
        station = None if station == tag else station
    if tag is not None and value is not None:
        if not any(table.columns[tag]):
            raise table.error(0, tag, "no row names its signal")
        rows = defaultdict(list)
        spelling: dict[str, str] = {}
        for row, name in enumerate(table.columns[tag]):
            rows[spelling.setdefault(normalize("NFKC", name).casefold(), name)].append(row)
        return {name: _Source(value, quality, members) for name, members in rows.items() if name}, station

    folded = {fold(title): at for at, title in enumerate(table.header)}
    sources = {}
    for at, title in enumerate(table.header):
        if title and at not in (*time_columns, station, quality):
            own = [folded[key] for word in sorted(tags.FLAG_WORDS) if (key := fold(title) + word) in folded]
            name = f"{title} #{at + 1}" if title in sources else title
            sources[name] = _Source(at, own[0] if own else quality, range(len(table)))
    return sources, station


def _names_signals(cells: list[str]) -> bool:
    return any(map(tags.recognise, set(cells[:1000])))


def _chosen(table: Table, sources: dict[str, _Source], chosen: dict[str, str]) -> dict[str, str]:
    parameters = {}
    for wanted, parameter in chosen.items():
        matches = [wanted] if wanted in sources else [name for name in sources if fold(name) == fold(wanted)]
        if len(matches) != 1:
            hint = nearest_hint(wanted, sources) or f"; there are {listed([*sources])}"
            raise InputError(f"{table.path}: no column or tag is named {wanted!r}{hint}")
        parameters[matches[0]] = parameter
    return parameters


def _recognised(table: Table, sources: dict[str, _Source], note: Callable[[str], None]) -> dict[str, str]:
    parameters = {name: parameter for name in sources if (parameter := tags.recognise(name))}
    if not set(parameters.values()) - {"temperature", "flow", "pressure"}:
        raise InputError(
            f"{table.path}: no water-quality signal is recognised among {listed([*sources])}; name one with "
            f"--signal COLUMN=PARAMETER, where the parameter is one of {', '.join(WATER_PARAMETERS)}"
        )
    note("reading " + ", ".join(f"{name!r} as {parameter}" for name, parameter in parameters.items()))
    if others := [name for name in sources if name not in parameters]:
        note(f"left out {listed(others)}; choose signals with --signal COLUMN=PARAMETER")
    return parameters


def _not_a_number(text: str) -> float | None:
    """A detection limit stands for itself, and a word ("Bad", "I/O Timeout") for a bad reading."""
    if text[0] in "<>":
        return parse_number(text[1:].replace(",", "."), ".")
    return None if re.search(r"\d", text) and not text.startswith("#") else nan


def _part(table: Table, rows: range | list[int]) -> Table:
    columns = [[cells[row] for row in rows] for cells in table.columns]
    return replace(table, columns=columns, lines=[table.lines[row] for row in rows])


def _by_station(table: Table, column: int | None, rows: range | list[int]) -> Iterator[tuple[str, list[int]]]:
    members = defaultdict(list)
    for row in rows:
        members["" if column is None else table.columns[column][row]].append(row)
    yield from members.items()

"""`clearwell detect`: the daemon's detector over a historian export."""

import sys
from datetime import UTC, tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clearwell_adapters.cli.destinations import check_destinations
from clearwell_adapters.cli.output import JsonOption, print_json

if TYPE_CHECKING:
    from clearwell.detection.alarms import Alarm


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


def register(app: typer.Typer) -> None:
    app.command()(detect)


def detect(
    readings: Annotated[Path, typer.Argument(metavar="READINGS.csv", help="Wide or long, gzipped or not.")],
    signal: Annotated[
        list[str] | None,
        typer.Option(
            metavar="COLUMN=PARAMETER",
            help="Read this column or tag as chlorine, ph, orp, conductivity, turbidity, toc, temperature, "
            "flow or pressure. Repeat for each signal. Without it, usual names are recognised.",
        ),
    ] = None,
    sensitivity: Annotated[float, typer.Option(help="0.25 to 4; 2 alarms at half the change.")] = 1.0,
    minimum_mg_l: Annotated[float, typer.Option(help="The least residual that disinfects.")] = 0.5,
    timezone: Annotated[
        str, typer.Option(help="The zone of times that state none, as Europe/Berlin.")
    ] = "UTC",
    date_order: Annotated[DateOrder | None, typer.Option(help="How to read 01/02/2026.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Draw signals and alarms.")] = None,
    json: JsonOption = False,
) -> None:
    """Run the daemon's detector over a historian export, and print one alarm a line."""
    from clearwell.detection.detector import Detector
    from clearwell.detection.replay import replay
    from clearwell.detection.settings import DetectionSettings
    from clearwell.errors import InputError
    from clearwell_adapters.files.historian import read_export

    if not 0.25 <= sensitivity <= 4:
        raise InputError(f"--sensitivity {sensitivity:g}: it must be from 0.25 to 4")
    if not 0 <= minimum_mg_l <= 10:
        raise InputError(f"--minimum-mg-l {minimum_mg_l:g}: it must be from 0 to 10")
    check_destinations([readings], plot=plot)
    day_first = None if date_order is None else date_order is DateOrder.DMY
    export = read_export(readings, _parameters(signal or []), _zone(timezone), day_first)
    for note in export.notes:
        print(f"note: {note}", file=sys.stderr)

    detector = Detector(DetectionSettings(sensitivity=sensitivity), minimum_mg_l)
    alarms = replay(detector, export.signals, export.end_s)
    for alarm in alarms:
        if json:
            print_json(alarm.payload())
        else:
            print(_line(alarm))
    count = sum(len(signal.values) for signal in export.signals)
    print(f"{len(alarms)} alarm{'' if len(alarms) == 1 else 's'} in {count:,} readings", file=sys.stderr)
    if plot:
        from clearwell_adapters.plots.detection import plot_alarms

        plot_alarms(export.signals, alarms, plot)


def _parameters(options: list[str]) -> dict[str, str]:
    from clearwell.errors import InputError, nearest_hint
    from clearwell.readings import WATER_PARAMETERS

    parameters: dict[str, str] = {}
    for option in options:
        column, _, parameter = (part.strip() for part in option.rpartition("="))
        parameter = parameter.casefold()
        if not column:
            raise InputError(f"--signal {option}: write it as COLUMN=PARAMETER, as in Cl2=chlorine")
        if parameter not in WATER_PARAMETERS:
            known = f"--signal {option}: the parameter must be one of {', '.join(WATER_PARAMETERS)}"
            raise InputError(known + nearest_hint(parameter, WATER_PARAMETERS))
        if parameters.setdefault(column, parameter) != parameter:
            raise InputError(f"--signal {option}: {column!r} is already given as {parameters[column]}")
    return parameters


def _zone(name: str) -> tzinfo:
    from zoneinfo import ZoneInfo, available_timezones

    from clearwell.errors import InputError, nearest_hint

    if name.upper() == "UTC":
        return UTC
    if name not in (zones := available_timezones()):
        raise InputError(f"--timezone {name}: no such zone{nearest_hint(name, zones)}")
    return ZoneInfo(name)


def _line(alarm: "Alarm") -> str:
    from clearwell.times import rfc3339

    end = "still standing" if alarm.active else f"cleared {rfc3339(alarm.changed_s)}"
    line = f"{rfc3339(alarm.raised_s)}  {alarm.kind:<13}  {alarm.sensor}: {alarm.reason} ({end})"
    return "".join(letter if letter.isprintable() else " " for letter in line)  # names come from the file

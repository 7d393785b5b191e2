import gzip
import json
from datetime import datetime

import pytest

from clearwell.times import rfc3339
from tests.detection.feeds import START_S
from tests.support import clearwell, public_data


@pytest.fixture
def export(tmp_path):
    rows = ["Time,A $x^,pH,Cl2 alarm,EVENT"]
    for step in range(400):
        event = 350 <= step < 374
        chlorine, ph = (0.4, 8.4) if event else (1.5, 7.5)
        rows.append(f"{rfc3339(START_S + 300 * step)},{chlorine},{ph},{int(event)},{event}")
    path = tmp_path / "works.csv.gz"
    path.write_bytes(gzip.compress("\n".join(rows).encode()))
    return path


def alarms(*arguments):
    result = clearwell("detect", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_each_alarm_is_one_line_in_its_final_state_and_can_be_drawn(export, tmp_path):
    (alarm,) = alarms(export, "--signal", "A $x^=chlorine", "--signal", "ph=pH", "--plot", tmp_path / "a.png")
    assert (alarm["sensor"], alarm["state"], alarm["signals"]) == ("works", "cleared", ["A $x^", "pH"])
    assert alarm["raised_at"] == rfc3339(START_S + 300 * 351)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_usual_names_are_recognised_and_labels_are_not(export):
    result = clearwell("detect", export)
    assert "pH rose to 8.4 where 7.5 was expected" in result.stdout
    assert "reading 'pH' as ph\n" in result.stderr


def test_a_column_that_goes_blank_to_the_end_is_a_silent_sensor(tmp_path):
    rows = [f"{rfc3339(START_S + 300 * step)},{1.5 if step <= 24 else ''}" for step in range(60)]
    (path := tmp_path / "works.csv").write_text("\n".join(["Time,Cl2", *rows]))
    (alarm,) = alarms(path)
    assert (alarm["fault"], alarm["raised_at"]) == ("silent", "2026-01-05T02:35:00Z")


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--signal=pH=chlorin", "did you mean 'chlorine'"),
        ("--signal=pHH=ph", "did you mean 'pH'"),
        ("--signal=EVENT=chlorine", "holds no numbers"),
        ("--timezone=Europe/Berln", "Europe/Berlin"),
        ("--sensitivity=nan", "from 0.25 to 4"),
    ],
)
def test_bad_options_are_named(export, option, message):
    result = clearwell("detect", export, option)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


def test_station_b_has_a_dead_analyser_and_a_quiet_spring():
    found = alarms(public_data("station_b.csv"), "--signal", "B_CL2_VAL=chlorine")
    days = {kind: [] for kind in ("water_quality", "sensor_fault", "low_residual")}
    for alarm in found:
        days[alarm["kind"]].append(datetime.fromisoformat(alarm["raised_at"]).strftime("%m-%d"))
    assert days["water_quality"][0] == "02-22"
    assert days["sensor_fault"] == ["02-26"]
    assert sum(day >= "04-01" for day in days["water_quality"]) <= 4

from datetime import datetime

import pytest
from pydantic import ValidationError

from clearwell.boosters.schedule import design_doses, rate_at
from clearwell.boosters.settings import BoosterSettings
from clearwell.times import DAY, HOUR

BY_HOUR = BoosterSettings(stations=[{"id": "127", "doses_mg_l": [hour / 10 for hour in range(24)]}])


@pytest.mark.parametrize(
    ("zone", "moment", "dose"),
    [
        ("UTC", "2026-01-05T06:59Z", 0.6),
        ("Asia/Tehran", "2026-01-05T06:31Z", 1.0),
        ("Asia/Tehran", "2026-01-05T06:29Z", 0.9),
        ("Europe/Berlin", "2026-03-29T00:30Z", 0.1),
        ("Europe/Berlin", "2026-03-29T01:30Z", 0.3),  # the clocks have gone forward
    ],
)
def test_the_design_schedule_follows_the_local_clock(net3, zone, moment, dose):
    time_s = int(datetime.fromisoformat(moment).timestamp())
    doses = design_doses(net3.network, BY_HOUR, time_s - 5 * HOUR - 7, time_s + DAY, zone)
    assert rate_at(doses, net3.network.node("127"), time_s) == dose
    assert sum(each.end_s - each.start_s for each in doses) == DAY + 5 * HOUR + 7


def test_a_bare_id_doses_nothing_and_a_mass_rate_is_in_grams_a_second(net3):
    settings = BoosterSettings(stations=[127, {"id": "211", "rates_g_min": "30"}])
    assert [(dose.rate, dose.paced) for dose in design_doses(net3.network, settings, 0, DAY)] == [
        (0, True),
        (0.5, False),
    ]


@pytest.mark.parametrize(
    ("stations", "cause"),
    [
        ([127, "127"], "listed twice"),
        ([{"id": 127, "doses_mg_l": [1, 2]}], "one value or 24"),
        ([{"id": 127, "doses_mg_l": -1}], "greater than or equal to 0"),
        ([{"id": 127, "doses_mg_l": 5}], "above max_dose_mg_l"),
        ([{"id": 127, "doses_mg_l": 1, "rates_g_min": 1}], "not both"),
    ],
)
def test_a_schedule_that_cannot_be_run_is_refused(stations, cause):
    with pytest.raises(ValidationError, match=cause):
        BoosterSettings(stations=stations)

"""Plans against a source whose strength the readings leave open."""

from dataclasses import replace

import pytest

from clearwell.network.actions import Injection
from clearwell.service.jobs.strength import of_equal_mass
from tests.response.cases import live, plan, situation


def test_every_draw_gets_the_median_of_the_mass_that_is_injected_in_time():
    weak, usual, huge = Injection(1, 0, 100, 1.0), Injection(2, 0, 400, 3.0), Injection(3, 100, 150, 900.0)
    scaled = of_equal_mass([(weak, 0.3), (usual, 0.4), (huge, 0.3)], end_s=200)
    assert scaled == [(weak._replace(rate=6.0), 0.3), (usual, 0.4), (huge._replace(rate=12.0), 0.3)]
    assert of_equal_mass([], 200) == []


def test_the_larger_sample_decides_the_plan_and_its_mass():
    few, more = situation("101"), situation("169", "173")
    blended, alone = (plan(case, live()) for case in (replace(few, more_sources=more.sources), more))
    assert blended.actions == alone.actions != plan(few, live()).actions
    assert blended.no_action.mass_kg == pytest.approx(alone.no_action.mass_kg, rel=1e-3)

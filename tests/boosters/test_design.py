import json
import math

import numpy as np
import pytest
import yaml

from clearwell.boosters.case import Case
from clearwell.boosters.design import design_stations
from clearwell.boosters.front import front
from clearwell.boosters.report import describe
from clearwell.boosters.settings import BoosterSettings
from clearwell.boosters.siting import sampled_day
from clearwell.network.chemistry import Chemistry
from clearwell_adapters.config.load import open_site, shipped_config
from clearwell_adapters.epanet.model import EpanetModel
from tests.boosters.plain import score_net3
from tests.support import clearwell

# 10 L/s takes a day to reach "mid", where nine tenths are drawn; the rest takes another to reach "end".
LINE = f"""
[JUNCTIONS]
mid 0 9
end 0 1
[RESERVOIRS]
works 60
[PIPES]
main works mid {864 / (math.pi * 0.25**2)} 500 130
spur mid end {86.4 / (math.pi * 0.1**2)} 200 130
[OPTIONS]
UNITS LPS
[END]
"""
HALVES_DAILY = {
    "source_carbon_mg_l": 0,
    "bulk_decay_per_day": math.log(2),
    "minimum_residual_mg_l": 0.2,
}


def line_case(chemistry=(), siting=(), **settings):
    siting = {"days": 5, "margin_mg_l": 0.002, **dict(siting)}
    settings = BoosterSettings(**{"safe_share": 1, "min_source_dose_mg_l": 0, "siting": siting, **settings})
    return Case(EpanetModel(LINE), Chemistry(**HALVES_DAILY | dict(chemistry)), settings)


def designed(case, count):
    design = design_stations(case, count)
    return describe(design, design.replayed.reports)


def test_a_source_alone_doses_for_the_oldest_water():
    result = designed(line_case(), 1)
    assert result["stations"][0]["doses_mg_l"] == pytest.approx([0.808] * 24, rel=0.005)
    assert result["chlorine_kg_day"] == pytest.approx(0.808 * 0.864, rel=0.005)
    assert result["thm_max_ug_l"] == pytest.approx(40 * 0.606, rel=0.01)
    assert result["target_met"]


def test_a_lower_target_gives_up_the_dearest_water_and_names_its_node():
    result = designed(line_case(safe_share=0.88), 1)
    assert result["chlorine_kg_day"] == pytest.approx(0.404 * 0.864, rel=0.03)
    assert result["unsafe_nodes"][0]["node"] == "end"


def test_the_thm_limit_binds_inside_the_optimisation_and_the_best_attainable_is_given():
    result = designed(line_case(thm={"limit_ug_l": 20}), 1)
    assert (result["target_met"], result["thm_ok_share"]) == (False, 1)
    assert result["safe_share"] == pytest.approx(0.9)
    assert [each["node"] for each in result["unsafe_nodes"]] == ["end"]
    assert result["chlorine_kg_day"] == pytest.approx(0.404 * 0.864, rel=0.01)  # none is wasted on it


def test_primary_disinfection_is_kept_even_against_the_thm_limit():
    result = designed(line_case(min_source_dose_mg_l=2, thm={"limit_ug_l": 50}), 2)
    assert min(result["stations"][0]["doses_mg_l"]) == 2
    assert [each["node"] for each in result["thm_nodes"]] == ["end"]
    assert not result["target_met"]
    assert "fewer would do" in result["warnings"][0]


def test_organic_carbon_adds_its_demand_to_the_source_dose_and_to_thm():
    result = designed(line_case({"source_carbon_mg_l": 1.5}), 1)
    assert result["stations"][0]["doses_mg_l"] == pytest.approx([1.308] * 24, rel=0.005)
    assert result["thm_max_ug_l"] == pytest.approx(40 * 1.106, rel=0.01)


def test_a_constant_mass_booster_is_dosed_in_grams():
    result = designed(line_case(siting={"kind": "constant_mass", "candidates": ["end"]}), 2)
    booster = result["stations"][1]
    assert booster["rates_g_min"] == pytest.approx([0.101 * 0.06] * 24, rel=0.03)
    assert booster["doses_mg_l"] == pytest.approx([0.101] * 24, rel=0.03)
    assert result["safe_share"] == 1


def test_the_front_runs_from_the_near_consumer_alone_to_both():
    case = line_case()
    points = front(sampled_day(case), case.sources)
    assert np.all(np.diff([(point.chlorine_kg_day, point.safe_share) for point in points], axis=0) > 0)
    assert points[0].safe_share < 0.9
    assert (points[-1].chlorine_kg_day, points[-1].safe_share) == pytest.approx((0.808 * 0.864, 1), rel=0.02)


def test_three_stations_on_net3_beat_constant_doses_and_hold_in_plain_epanet():
    site = open_site(shipped_config("net3-boosters.yaml"))
    result = designed(Case(site.model, site.config.chemistry, site.config.boosters), 3)
    safe_share, thm_ok_share, thm_max_ug_l = score_net3(site.model.text, result["stations"])
    assert safe_share >= 0.99
    assert thm_ok_share == 1
    assert result["thm_max_ug_l"] == pytest.approx(thm_max_ug_l, abs=1)
    assert result["chlorine_kg_day"] < 32.8
    assert result["model_error_mg_l"] < 0.02


@pytest.fixture
def config(tmp_path):
    (tmp_path / "line.inp").write_text(LINE)
    path = tmp_path / "site.yaml"
    sections = {"chemistry": HALVES_DAILY, "boosters": {"siting": {"days": 5}}, "workers": {"processes": 1}}
    path.write_text(yaml.safe_dump({"site": "line", "network": "line.inp", **sections}))
    return path


def test_the_command_prints_json_draws_and_writes_stations_that_a_site_accepts(config, tmp_path):
    out = tmp_path / "stations.yaml"
    run = clearwell("boost", config, "--stations", 2, "--json", "--plots", tmp_path / "plots", "--out", out)
    result = json.loads(run.stdout)
    assert [len(station["doses_mg_l"]) for station in result["stations"]] == [24, 24]
    assert result["safe_share"] >= 0.99
    assert [len(each["nodes"]) for each in result["fronts"]] == [1, 2]
    assert {path.name for path in (tmp_path / "plots").iterdir()} == {
        "fronts.png",
        "map.png",
        "worst-nodes.png",
    }
    config.write_text("site: line\nnetwork: line.inp\n" + out.read_text())
    assert open_site(config).config.boosters.stations[0].doses_mg_l == (1.0,) * 24


def test_the_command_refuses_what_cannot_be_done_before_it_searches(config):
    before = config.read_text()
    for arguments, cause in (
        ((shipped_config("net3-boosters.yaml"), "--stations", 1), "ask for 2 or more: River, Lake"),
        ((config, "--stations", 9), "only 3 stations"),
        ((config, "--out", config), "exists already"),
    ):
        run = clearwell("boost", *arguments)
        assert (run.returncode, run.stdout) == (2, "")
        assert cause in run.stderr
    assert config.read_text() == before

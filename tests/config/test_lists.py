import pytest

from clearwell.errors import InputError
from clearwell_adapters.config.load import open_site
from tests.networks import NET3


def load(tmp_path, section, table, encoding="utf-8"):
    (tmp_path / "list.csv").write_bytes(table.encode(encoding))
    (tmp_path / "site.yaml").write_text(f"site: town\nnetwork: {NET3}\n{section}")
    return open_site(tmp_path / "site.yaml").config


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        ("id,flow_lps,in_service\n129,12.5,yes\n164,,no\n", "utf-8"),
        (
            "Süd\r\n\r\nID;Straße;Flow (L/s);In Service\r\n129;Weg;12,5;YES\r\n;;;\r\n164;Allee;;No",
            "cp1252",
        ),
        ("id\tnode\tflow_lps\tin_service\nH-1\t129\t12.5\t1\nH-2\t164\t\t0\n", "utf-16"),
    ],
)
def test_hydrants_as_spreadsheets_save_them(tmp_path, table, encoding):
    hydrants = load(tmp_path, "response: {hydrants: list.csv}", table, encoding).response.hydrants
    assert [(each.id, each.flow_lps, each.in_service) for each in hydrants] == [
        ("129", 12.5, True),
        ("164", None, False),
    ]


def test_sensors(tmp_path):
    assert load(tmp_path, "sensors: list.csv", "Sensor\n143.0\nRiver\n").sensors == ("143", "River")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            "id\n129\n\n1640\n",
            r"list.csv, line 4, id: the network has no junction '1640'; did you mean '164'",
        ),
        ("id,flow_gpm\n129,55\n", "'flow_gpm' must be named 'flow_lps'"),
        ("id,flow_lps\n129,-5\n", "list.csv, line 2, flow_lps"),
        ("street,flow_lps\nHigh,5\n", "no column is named"),
    ],
)
def test_faults_name_the_csv_line(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, "response: {hydrants: list.csv}", table)

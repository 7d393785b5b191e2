import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clearwell.errors import InputError
from clearwell_adapters.files.numbers import parse_number
from clearwell_adapters.files.table import read_table

CLEAN = "Diameter,Unit cost\n100,7.5\n1200,1234.25\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "prices.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        gzip.compress(CLEAN.encode("utf-8-sig"), mtime=0),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.replace(",", " | "),
        CLEAN.replace(",", ",\t"),
        "sep=;\nDIAMETER;unit_cost\n100;7,5\n1.200;1.234,25\n",
        "Prices, 2026;\n;\n\nDiameter;Unit cost;\n100;7,50 \u20ac;\n;;\n1 200;1\u00a0234,25 \u20ac;\n",
        'Prices\nExported,2026-01-05\n"Diameter", "Unit cost"\n'
        '100,"$7.50"\nDiameter,Unit cost\n1200,"1,234.25"',
        'Note,Diameter,Unit cost\n"two\nlines",\uff11\uff10\uff10,7.5\n# a comment\n,1.2e3,1234.25,,\n',
    ],
    ids=range(10),
)
def test_files_as_people_save_them_give_the_clean_numbers(read, content):
    table = read(content)
    assert table.numbers(table.require("diameter")) == [100, 1200]
    assert table.numbers(table.require("price", "unit cost")) == [7.5, 1234.25]


def test_ids_stay_text_and_blanks_are_none(read):
    table = read("id,flow\n007,\n1e3,n/a\nJ-1\n")
    assert (table.columns[0], table.numbers(1), table.lines) == (["007", "1e3", "J-1"], [None] * 3, [2, 3, 4])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n\n", "the file is empty"),
        ("1,2\n3,4\n", "line 1: no header"),
        ("a,cost\n\n1,7\n2,about 3\n", "line 4, column 'cost': 'about 3' is not a number"),
        ("a,cost\n1,1e999\n", "is not a number"),
        ("a;cost\n1;1.234\n", "could be 1.234 or 1234"),
        ('a,cost\n1,"1,234"\n', "could be 1234 or 1.234"),
        ("a,cost\n1,7,5\n", "line 2: 3 cells under a header of 2"),
        ('a,cost\n1,"7\n2,8\n', "line 2: a quotation mark is never closed"),
        ("a,Cost,COST\n1,2,3\n", "2 columns are named"),
        ("a,costs\n1,2\n", "did you mean 'costs'"),
        pytest.param("a," * 5000, "more than 4096 columns", id="wide"),
        pytest.param("a,cost\n" + "1,2\n" * 300_000, "limit of 1 MB", id="large"),
    ],
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(InputError, match=r"prices\.csv") as caught:
        table = read(content, limit_mb=1)
        table.numbers(table.require("cost"))
    assert message in str(caught.value)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.floats(-1e9, 1e9))
def test_a_number_survives_either_decimal_mark(number):
    grouped = f"{number:,.2f}"
    assert parse_number(repr(number), ".") == number
    assert parse_number(grouped, ".") == round(number, 2)
    assert parse_number(grouped.translate(str.maketrans(",.", ".,")), ",") == round(number, 2)

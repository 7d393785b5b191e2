"""What commands print: results on standard output, everything else on standard error."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The site's YAML config.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Seed of the random numbers.")]


def print_json(result: Any) -> None:
    print(json.dumps(result, allow_nan=False, default=lambda value: value.tolist()))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    # Text, not str: an id such as "[red]" must not be read as markup.
    table = Table(title=Text(title), title_justify="left", box=SIMPLE_HEAD)
    for name in header:
        table.add_column(Text(name), overflow="fold")
    for row in rows:
        table.add_row(*(Text(str(cell)) for cell in row))
    Console().print(table)

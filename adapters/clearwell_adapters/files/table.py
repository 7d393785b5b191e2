"""The one CSV reader: any encoding and separator, title and blank rows, and either decimal mark."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from unicodedata import normalize

from clearwell.errors import InputError, nearest_hint
from clearwell_adapters.files.numbers import MISSING, decimal_marks, is_number, parse_number
from clearwell_adapters.files.text import MEGABYTE, read_text

LIMIT_MB = 16
MOST_COLUMNS = 4096
HEADER_WITHIN_ROWS = 60
SEPARATORS = "\t;|,"  # a comma last, since it is also a decimal mark

_DATE = re.compile(r"\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}|\d:\d\d")
Row = tuple[int, list[str]]


def fold(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(filter(str.isalnum, normalize("NFKC", name).casefold()))


@dataclass(frozen=True)
class Table:
    """Trimmed text, by column. Rows are counted from 0, and `lines` gives each one's line in the file."""

    path: Path
    separator: str
    header: list[str]
    columns: list[list[str]]
    lines: list[int]

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, *names: str) -> int | None:
        """The column with the first of `names` that there is, whatever its case and punctuation."""
        for name in names:
            found = [at for at, title in enumerate(self.header) if title == name]
            found = found or [
                at for at, title in enumerate(self.header) if title and fold(title) == fold(name)
            ]
            if len(found) > 1:
                raise InputError(f"{self.path}: {len(found)} columns are named {name!r}; rename all but one")
            if found:
                return found[0]
        return None

    def require(self, *names: str) -> int:
        column = self.find(*names)
        if column is None:
            hint = nearest_hint(names[0], self.header) or f"; the columns are {listed(self.header)}"
            raise InputError(f"{self.path}: no column is named {names[0]!r}{hint}")
        return column

    def error(self, row: int, column: int | None, cause: str) -> InputError:
        place = "" if column is None else f", column {self.header[column] or column + 1!r}"
        return InputError(f"{self.path}, line {self.lines[row]}{place}: {cause}")

    def numbers(self, column: int, other: Callable[[str], float | None] | None = None) -> list[float | None]:
        """A column's numbers, with None where a cell is empty or says so (NA, null).

        `other` may give a value for any other text; if it gives None too, that cell is an error.
        """
        cells = self.columns[column]
        distinct = dict.fromkeys(cells)
        mark = self._decimal_mark(column)
        values: dict[str, float | None] = {}
        for text in distinct:
            if text.casefold() in MISSING:
                values[text] = None
                continue
            number = self._number(text, mark, column)
            values[text] = other(text) if number is None and other else number
            if values[text] is None:
                raise self.error(cells.index(text), column, f"{text[:60]!r} is not a number")
        return [values[text] for text in cells]

    def _decimal_mark(self, column: int) -> str | None:
        """As the column proves it, or else the whole file. None if that leaves it open."""
        marks = decimal_marks(set(self.columns[column])) or self._file_marks
        return min(marks) if len(marks) == 1 else None

    @cached_property
    def _file_marks(self) -> set[str]:
        return decimal_marks({text for cells in self.columns for text in cells[:2000]})

    def _number(self, text: str, mark: str | None, column: int) -> float | None:
        if mark:
            return parse_number(text, mark)
        point, comma = parse_number(text, "."), parse_number(text, ",")
        if point is None or comma is None or point == comma:
            return comma if point is None else point
        if "," not in text and self.separator != ";":
            return point
        cause = f"{text!r} could be {point:g} or {comma:g}; save the file without thousands separators"
        raise self.error(self.columns[column].index(text), column, cause + ", or with more or fewer decimals")


def read_table(
    path: Path, *, is_header: Callable[[list[str]], bool] | None = None, limit_mb: int = LIMIT_MB
) -> Table:
    """Read a CSV file, gzipped or not. `is_header` helps to tell the header from title rows above it."""
    text = read_text(path, limit_mb)
    separator = _separator(text)
    rows = _rows(text, separator, path)
    top = list(islice(rows, HEADER_WITHIN_ROWS))
    if not top:
        raise InputError(f"{path}: the file is empty")
    at = _header_row(top, is_header, path)
    header = top[at][1]

    width, lines = len(header), []
    cells: list[str] = []
    shared: dict[str, str] = {}  # measurements repeat: keep each spelling once
    for line, row in chain(top[at + 1 :], rows):
        if row == header or (row[0].startswith("# ") and not any(row[1:])):
            continue
        if len(row) != width:
            if any(row[width:]):
                hint = "; a number with a comma in it needs quotes" if separator == "," else ""
                raise InputError(f"{path}, line {line}: {len(row)} cells under a header of {width}{hint}")
            row = row[:width] + [""] * (width - len(row))
        lines.append(line)
        cells += map(shared.setdefault, row, row)
        if len(cells) > limit_mb * MEGABYTE // 2:
            raise InputError(f"{path}, line {line}: more cells than fit the limit of {limit_mb} MB")
    return Table(path, separator, header, [cells[column::width] for column in range(width)], lines)


def listed(names: list[str], most: int = 20) -> str:
    shown = ", ".join(repr(name[:40]) for name in names[:most] if name)
    return shown + (", ..." if len(names) > most else "")


def _separator(text: str) -> str:
    if declared := re.match(r'"?sep=(.)"?\s', text[:10], re.IGNORECASE):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "", line) for line in text[: 2**18].splitlines()[:400] if line.strip()]
    # A tab that only trails or pads a cell separates nothing.
    lines = ["".join(map(str.strip, re.split("([,;|])", line))) for line in lines]
    shares = {separator: sum(separator in line for line in lines) for separator in SEPARATORS}
    return next(separator for separator in SEPARATORS if shares[separator] >= 0.6 * max(shares.values()))


def _rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    """The rows that hold anything, each with the line on which it starts."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            if len(raw) > MOST_COLUMNS:
                raise InputError(f"{path}, line {line}: more than {MOST_COLUMNS} columns")
            row = list(map(str.strip, raw))
            if reader.line_num - line > 20 or (reader.line_num > line and raw[-1].endswith(("\n", "\r"))):
                raise InputError(f"{path}, line {line}: a quotation mark is never closed")
            if any(row) and not (line == 1 and row[0].casefold().startswith("sep=")):
                yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        cause = "a cell is too long, or a quotation mark is never closed" if "limit" in str(error) else error
        raise InputError(f"{path}, line {line}: {cause}") from None


def _header_row(top: list[Row], is_header: Callable[[list[str]], bool] | None, path: Path) -> int:
    """The first row that `is_header` knows, or else the fullest row of names above the data."""
    filled = [[cell for cell in row if cell] for _, row in top]
    wide = min(2, max(map(len, filled)))
    usual = sorted(map(len, filled))[len(filled) // 2]
    candidates = []
    for at, cells in enumerate(filled):
        if not (is_number(cells[0]) or any(_DATE.search(cell[:60]) for cell in cells)):
            candidates.append(at)
        elif len(cells) >= usual and (is_number(cells[0]) or _DATE.match(cells[0])):
            break
    candidates = [at for at in candidates if len(filled[at]) + (not top[at][1][0]) >= wide]
    if not candidates:
        raise InputError(f"{path}, line {top[0][0]}: no header; the first row should name the columns")
    known = [at for at in candidates if is_header and is_header(top[at][1])]
    return max(known or candidates, key=lambda at: len(filled[at]))

"""A design as an .inp: the user's own text, with only the chosen numbers changed."""

import re
from collections.abc import Mapping

from clearwell_adapters.epanet.toolkit import Project

_WORD = re.compile(r'"[^"]*"|[^\s;]+')


def with_diameters(text: str, diameters_m: Mapping[str, float]) -> str:
    return _with_column(text, "PIPES", 4, diameters_m, Project(text).units.diameter_m)


def with_initial_levels(text: str, levels_m: Mapping[str, float]) -> str:
    return _with_column(text, "TANKS", 2, levels_m, Project(text).units.length_m)


def _with_column(text: str, section: str, column: int, values: Mapping[str, float], unit: float) -> str:
    lines, inside = [], False
    for line in text.split("\n"):
        words = list(_WORD.finditer(line.partition(";")[0]))
        if words and words[0][0].startswith("["):
            inside = words[0][0].upper().startswith(f"[{section}")
        elif inside and len(words) > column and (name := words[0][0].strip('"')) in values:
            start, end = words[column].span()
            line = f"{line[:start]}{values[name] / unit:.10g}{line[end:]}"
        lines.append(line)
    return "\n".join(lines)

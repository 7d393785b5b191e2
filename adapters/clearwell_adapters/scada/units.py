"""The units that instruments and PLCs use, against Clearwell's own. The first of each quantity is ours."""

import unicodedata
from functools import cache

US_GALLON_L, POUND_G, FOOT_M, BAR_M = 3.785411784, 453.59237, 0.3048, 1e5 / 9806.65
CONCENTRATION = {"mg/L": 1.0, "ppm": 1.0, "g/m3": 1.0, "ug/L": 1e-3, "ppb": 1e-3}
FACTORS: dict[str, dict[str, float]] = {
    "chlorine": CONCENTRATION,
    "toc": CONCENTRATION,
    "ph": {"pH": 1.0},
    "orp": {"mV": 1.0, "V": 1e3},
    "conductivity": {"uS/cm": 1.0, "mS/cm": 1e3, "mS/m": 10.0, "S/m": 1e4},
    "turbidity": {"NTU": 1.0, "FNU": 1.0, "mNTU": 1e-3},
    "temperature": {"C": 1.0, "F": 5 / 9, "K": 1.0},
    "level": {"m": 1.0, "cm": 0.01, "mm": 1e-3, "ft": FOOT_M, "in": FOOT_M / 12},
    "pressure": {"m": 1.0, "ft": FOOT_M, "bar": BAR_M, "kPa": BAR_M / 100, "psi": BAR_M * 0.06894757293},
    "flow": {
        "L/s": 1.0, "L/min": 1 / 60, "m3/s": 1e3, "m3/h": 1 / 3.6, "m3/d": 1 / 86.4, "MLD": 1e6 / 86400,
        "gpm": US_GALLON_L / 60, "MGD": US_GALLON_L * 1e6 / 86400, "cfs": 1e3 * FOOT_M**3,
    },
    "rate": {"g/s": 1.0, "g/min": 1 / 60, "g/h": 1 / 3600, "kg/h": 1 / 3.6, "kg/d": 1 / 86.4,
             "lb/d": POUND_G / 86400},
}  # fmt: skip
OFFSETS = {"F": -32 * 5 / 9, "K": -273.15}
QUANTITY_OF_FIELD = {"flow_lps": "flow", "dose_mg_l": "chlorine", "rate_g_s": "rate"}


@cache
def conversion(quantity: str, unit: str) -> tuple[float, float]:
    """Ours = theirs x the first + the second."""
    factors = FACTORS.get(quantity, {})
    for name, factor in factors.items():
        if _plain(name) == _plain(unit):
            return factor, OFFSETS.get(name, 0.0)
    choice = f"use one of {', '.join(factors)}, or scale and offset" if factors else "it has none"
    raise ValueError(f"{unit!r} is no unit of {quantity}; {choice}")


def _plain(unit: str) -> str:
    folded = unicodedata.normalize("NFKC", unit).casefold().replace("\N{GREEK SMALL LETTER MU}", "u")
    return folded.replace("\N{DEGREE SIGN}", "").replace("deg", "").replace(" ", "")

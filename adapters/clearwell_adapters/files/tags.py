"""What a historian's column and tag names say: the parameter, its unit, and the station."""

import re
from collections import Counter
from unicodedata import normalize

from clearwell_adapters.files.numbers import MISSING, parse_number

# In order: "chlorine analyser flow" is a flow, and "pH probe temperature" a temperature.
WORDS = {
    "temperature": "temperature temp temperatur temperatura wtemp",
    "flow": "flow flowrate fm durchfluss caudal debit",
    "pressure": "pressure pres press druck presion pression",
    "orp": "orp redox",
    "conductivity": "conductivity conductance cond spcond ec leit leitf\u00e4higkeit conductividad",
    "turbidity": "turbidity turb trueb truebung tr\u00fcbung turbidez ntu fnu",
    "toc": "toc doc",
    "ph": "ph",
    "chlorine": "chlorine chlor chlore cloro cl clo clm fcl tcl frc trc chloramine monochloramine residual",
}
PARAMETER_OF = {word: parameter for parameter, words in WORDS.items() for word in words.split()}
PARAMETER_OF["tp"] = "temperature"
FLAG_WORDS = frozenset(("quality", "qual", "q", "qc", "status", "flag", "good"))
# Such columns describe a signal or a judgement of it, and are not measurements of the water.
NOT_MEASURED = FLAG_WORDS | {
    "event", "events", "label", "labels", "anomaly", "attack", "alarm", "alm", "alert", "fault", "class",
    "target", "truth", "setpoint", "limit", "dose", "dosing", "feed", "unit", "comment",
}  # fmt: skip
QUALIFIERS = frozenset(["free", "total", "combined", "water", "specific", "raw", "avg", "mean"])
GOOD_WORDS = ("good", "ok", "valid", "true", "normal", "approved", "provisional", "pass", "yes")


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", normalize("NFKC", name[:200]))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def recognise(name: str) -> str | None:
    """The parameter that a name usually stands for."""
    found = words(re.sub(r"water.?quality", "", name[:200], flags=re.IGNORECASE))
    if NOT_MEASURED.intersection(found) or found[-1:] == ["sp"]:
        return None
    meant = {PARAMETER_OF.get(word) for word in found}
    if "tp" in found and len(found) > 1 and not set(WORDS["temperature"].split()).intersection(found):
        meant.discard("temperature")  # there it is a treatment plant
    return next((parameter for parameter in WORDS if parameter in meant), None)


def scale(name: str, parameter: str) -> float:
    """What brings a chlorine signal to mg/L. Other parameters are judged in their own units."""
    micrograms = re.search(r"ppb|(?<![a-z])[u\u03bc]g[/_ ]?l", name.casefold())
    return 1e-3 if parameter == "chlorine" and micrograms else 1.0


def stations(parameters: dict[str, str]) -> dict[str, str]:
    """Each signal's station, where chlorine names show several, as NORTH_CL2 and SOUTH_CL2 do."""
    prefixes = {_prefix(name) for name, parameter in parameters.items() if parameter == "chlorine"} - {""}
    if len(prefixes) < 2:
        return {}
    longest_first = sorted(prefixes, key=lambda prefix: (-len(prefix), prefix))
    found = {}
    for name in parameters:
        owners = (p for p in longest_first if name.startswith(p) and not name[len(p) : len(p) + 1].isalnum())
        if owner := next(owners, None):
            found[name] = owner
    return found


def good_flags(cells: list[str]) -> list[bool]:
    """Read a quality column: words, OPC codes (192 and up is good), or codes whose commonest is good."""
    counts = Counter(cells)
    codes = {text: code for text in counts if (code := parse_number(text, ".")) is not None}
    opc = any(192 <= code < 256 for code in codes.values())
    worded = any(text.casefold().startswith((*GOOD_WORDS, "bad", "uncertain")) for text in counts)
    worded = worded and not {"true", "false"}.issuperset(text.casefold() for text in counts)
    commonest = counts.most_common(1)[0][0]

    def is_good(text: str) -> bool:
        if text.casefold() in MISSING:
            return True
        if text in codes:
            return codes[text] >= 192 if opc else codes[text] == codes.get(commonest)
        return text.casefold().startswith(GOOD_WORDS) if worded else text.casefold() == commonest.casefold()

    verdicts = {text: is_good(text) for text in counts}
    return [verdicts[text] for text in cells]


def _prefix(name: str) -> str:
    for match in re.finditer(r"[^\W\d_]+", name[:200]):
        word = match[0].casefold()
        if PARAMETER_OF.get(word) == "chlorine" or word in QUALIFIERS:
            return name[: match.start()].rstrip(" _-./:\\")
    return ""

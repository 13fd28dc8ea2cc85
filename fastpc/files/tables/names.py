"""What the names in a table's header mean."""

import re
import unicodedata
from typing import NamedTuple

_STATION = "bs|basestation|station|site|ap|accesspoint|tx|transmitter|gnb|gnodeb|enb|enodeb"
_ID = "(id|idx|index|name|label|no|nr|num|number)?"
_SE = "(se|spectralefficiency)"
_PER_HZ = "(in)?((bits?|b)(per|p)?s(per)?hz)?"
_ROLES = {
    "user": f"(user|ue|ut|ms|rx|receiver|terminal)s?{_ID}",
    "cell": f"(((serving|home|best|own|user|ue)s?)?cell|(serving|home|best)({_STATION}|server)"
    f"|serving|server|servedby|home){_ID}",
    "bs": f"({_STATION}){_ID}",
    "drop": f"(drop|reali[sz]ation|snapshot|setup|trial|run){_ID}|drop\\d",
    "gain": "(channel|path|link|coupling|largescale|average|avg|mean|linear|normali[sz]ed)*"
    "(gain|beta|β|fading|value|loss|pl|attenuation|db)s?(overnoise|normali[sz]ed)?"
    "(in)?(db|lin|linear)?",
    "pilots": f"pilot(s|sequence|seq)?{_ID}(from[01])?",
    "pilot_power_w": "pilotpower(in)?(w|watts?)",
    "target_se": f"((target|min|minimum|required)s?{_SE}?|{_SE}(target|min)?){_PER_HZ}",
    "index": "|unnamed\\d+(level\\d+)?|index|idx|id|name|level\\d+|row(names?|id)?|no|nr|column1",
    "remark": "(notes?|comments?|remarks?|description|date|time|timestamp|lat|latitude|lon"
    "|longitude|(user|ue|pos)?[xyz]m?|(height|distance|dist)(m|km)?)",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
_FILLER = re.compile(
    f"{_STATION}|base|cell|channel|path|gains?|beta|β|loss|pathloss|pathgain|pl|to|from|in|db|linear"
)


class Unit(NamedTuple):
    """What a name says about the gains below it."""

    unit: str | None
    normalized: bool


def words(name: str) -> list[str]:
    """Split a name at spaces, punctuation, digits and humps, into lower-case words."""
    text = re.sub(r"dB(?![a-zS])|\bD B\b", " db ", unicodedata.normalize("NFKC", name))
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", text.replace("dBm", " dbm "))
    return re.findall(r"[^\W\d_]+|\d+", text.casefold())


def squash(name: str) -> str:
    """Return a name without letter case, spaces or punctuation."""
    return "".join(words(name))


def role(name: str) -> str | None:
    """Return what a column of this name holds, or None."""
    text = squash(name)
    return next((key for key, pattern in _PATTERNS.items() if pattern.fullmatch(text)), None)


def stem(name: str) -> str:
    """Return the part of a name that tells BSs apart: "1" for "Cell 01" and for "BS1 (dB)"."""
    parts = words(name)
    parts = [word for word in parts if not _FILLER.fullmatch(word)] or parts
    return " ".join(word.lstrip("0") or "0" for word in parts)


def stated_unit(name: str) -> Unit:
    """Return what the name of a column of gains says about their unit."""
    parts, text = words(name), squash(name)
    if "dbm" in parts:
        raise ValueError(
            f"column {name!r} is in dBm, a received power. Subtract the transmit power, and call "
            "the column gain_db"
        )
    if role(name) == "gain":  # One word may hold it all, as in PATHLOSSDB.
        parts = re.findall("linear|lin$|db$|loss|attenuation|^pl", text)
    loss = not {"loss", "pathloss", "attenuation", "pl"}.isdisjoint(parts)
    linear = not {"linear", "lin"}.isdisjoint(parts)
    if loss and linear:
        raise ValueError(f"column {name!r} holds linear losses: give them in dB, or as gains")
    unit = "loss_db" if loss else "db" if "db" in parts else "linear" if linear else None
    return Unit(unit, re.search("overnoise|normali[sz]ed", text) is not None)

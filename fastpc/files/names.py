"""What the names in a table's header mean."""

import functools
import re
import unicodedata

from ..inputs.units import RECEIVED

LABELS = "user", "cell", "bs", "drop", "index", "pilots"  # The roles whose fields stay text.
# What `columns` may say that a column sets for the whole network, or for each drop or BS.
SETTINGS = (
    "antennas",
    "bandwidth_hz",
    "coherence",
    "layers",
    "link",
    "noise_dbm",
    "noise_ul_dbm",
    "pilot_length",
    "precoder",
)
_STATION = "bs|basestation|station|site|ap|accesspoint|tx|transmitter|gnb|gnodeb|enb|enodeb"
_ID = "(id|idx|index|name|label|no|nr|num|number)?"
_SE = "(se|spectralefficiency)"
_PER_HZ = "(in)?((bits?|b)(per|p)?s(per)?hz)?"
_RECEIVED = "rsrp|rssi?|rscp|rxlev|prx|received|rxpower"
_WATTS = "(in)?(m?w|watts?|db[mw])"
_WANTED = "(target|min|minimum|required|guaranteed)s?"
_ROLES = {
    "user": f"(user|ue|ut|ms|rx|receiver|terminal)s?{_ID}",
    "cell": f"(((serving|home|best|own|user|ue)s?)?cell|(serving|home|best)({_STATION}|server)"
    f"|serving(sector)?|server|servedby|home){_ID}",
    "bs": f"({_STATION}|sector){_ID}",
    "drop": f"(drop|reali[sz]ation|snapshot|setup|trial|run){_ID}|drop\\d",
    "gain": "(channel|path|link|coupling|largescale|average|avg|mean|linear|normali[sz]ed)*"
    "(gain|beta|β|fading|value|loss|pl|attenuation|db)s?(overnoise|normali[sz]ed)?"
    "(in)?(db|lin|linear)?",
    "received power": f"(ss)?({_RECEIVED})(power|signal|level)*(in)?(db[mw]?|m?w)?"
    "|(rx)?(power|signal|level)db[mw]",
    "pilots": f"pilot(s|sequence|seq)?{_ID}(from[01])?",
    "pilot_power_w": f"pilotpower{_WATTS}",
    "target_se": f"((target|min|minimum|required)s?{_SE}?|{_SE}(target|min)?){_PER_HZ}",
    "target_mbps": f"({_WANTED}(data|bit)?(rate|throughput)?|(data|bit)?rate(target)?|demand)"
    "(in)?([kmg]i?)?(bits?|bytes?|b)(per|p)?s(ec)?",
    "max_user_power_w": "((max|maximum)(user|ue|tx)?power|(user)?(power)?cap|powerlimit|pmax)"
    + _WATTS,
    "weights": "weights?",
    "index": "|unnamed\\d+(level\\d+)?|index|idx|id|name|level\\d+|row(names?|id)?|no|nr|column1",
    "remark": "(notes?|comments?|remarks?|description|date|time|timestamp|lat|latitude|long?|lng"
    "|longitude|((user|ue|pos)?[xyz]|height|distance(to.*)?|dist|alt|altitude)(k?m)?|speed|velocity"
    "|azimuth|bearing|(down)?tilt|pci|(frequency|band)([mg]hz)?|(si?n?r|rsrq|cqi)(db)?)",
}
_WHOSE = f"({_STATION}|sector|cell|utm)?(pos(ition)?)?"
_SITE_ROLES = {
    "antennas": "(n|no|num|number)?(of)?(tx)?antennas?(count|elements|perbs)?|m",
    "max_power_w": "((max|maximum|total|bs)(tx|transmit)?power|power(budget|limit)?|budget|pmax)"
    + _WATTS,
    "transmit_power_dbm": f"((tx|transmit|rs|reference(signal)?|ssb)power|epre){_WATTS}",
    "x": f"{_WHOSE}(x|easting)(coord(inate)?)?(in)?(k?m)?",
    "y": f"{_WHOSE}(y|northing)(coord(inate)?)?(in)?(k?m)?",
    "longitude": f"{_WHOSE}(long?|lng|longitude)(deg(rees)?)?",
    "latitude": f"{_WHOSE}(lat|latitude)(deg(rees)?)?",
}
UNIT = re.compile(
    "|db[mwi]?|linear|lin|m?w(atts?)?|k?m|kmh|deg|[kmg]?hz|[kmg]?i?(bits?|bytes?|b)(per|p)?s((per)?hz)?"
)
_NO_SETTING = re.compile(r"[(\[](k?m|km/?h|m/s|deg|degrees|°|m?s)[)\]]$")  # None has such a unit.
_RATE = re.compile(
    r"(?:([kmg])(i)?)?[ _-]?(bits?|bytes?|b)[ _]?(?:/|per|p)?[ _]?s(?:ec)?\W*$", re.IGNORECASE
)
_MEASURE = (
    f"channel|(path.?)?(gains?|loss)|path|beta|β|pl|attenuation|d ?b[mw]?|linear|lin|{_RECEIVED}"
)
_FILLER = re.compile(f"{_STATION}|base|cell|to|from|in|{_MEASURE}")
_NO_STATION = re.compile(  # A summary of the BSs, or another quantity.
    r".*\b(serving|best|total|strongest|worst|sum|mean|average|avg|median)\b.*"
    "|(\\b(min|max|own|noise|figure|interference|si?n?r|rsrq|cqi|margin|offset|shadow|shadowing|fade"
    "|fading|penetration|clutter|body|cable|antenna|floor|elevation|height|distance|angle"
    "|level|user|ue|rx|power)\\b ?)+"
)


def words(name: str) -> list[str]:
    """Split a name at spaces, punctuation, digits and humps, into lower-case words."""
    text = unicodedata.normalize("NFKC", name)
    text = re.sub(r"dB[mW]|dB(?![a-zS])|\bD B\b|mW\b", lambda m: f" {m[0].lower()} ", text)
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", text.replace(" d b ", " db "))
    return re.findall(r"[^\W\d_]+|\d+", text.casefold())


def squash(name: str) -> str:
    """Return a name without letter case, spaces or punctuation."""
    return "".join(words(name))


@functools.lru_cache(4096)
def role(name: str) -> str | None:
    """Return what a column of this name holds, or None."""
    text = squash(name)
    found = (key for key, pattern in _ROLES.items() if re.fullmatch(pattern, text))
    return next(found, "remark" if _NO_SETTING.search(name) else None)


def site_role(name: str) -> str | None:
    """Return what a column holds in a table with a row per BS, which is its "cell"."""
    found = (key for key, pattern in _SITE_ROLES.items() if re.fullmatch(pattern, squash(name)))
    return next(found, "cell" if role(name) == "bs" else role(name))


def rate_unit(name: str) -> tuple[float, str] | None:
    """Return the unit of rate that ends a name in Mbit/s, and a pattern for it in lower case."""
    if not (match := _RATE.search(unicodedata.normalize("NFKC", name))):
        return None
    prefix, binary, word = match.groups("")
    in_capitals = match[0].isupper() and word == "B"
    if in_capitals and "/" in match[0]:
        raise ValueError(
            f"column {name!r} could be in bits or in bytes. Write {prefix}bit/s or {prefix}B/s"
        )
    is_bytes = word.lower().startswith("byte") or (word == "B" and not in_capitals)
    power = " kmg".index(prefix.lower() or " ")
    mbps = (1024 if binary else 1000) ** power * (8 if is_bytes else 1) / 1e6
    spellings = "(bytes?|b)/s" if is_bytes else "(bit/s|b/s|bps)"
    return mbps, (prefix + binary).lower() + spellings


def stated_unit(name: str) -> str | None:
    """Return the unit that a name gives its gains or received powers."""
    parts = words(name)
    if role(name) in ("gain", "received power"):  # One word may hold it all, as in PATHLOSSDB.
        parts = re.findall(f"linear|lin$|db[mw]?$|loss|attenuation|^pl|{_RECEIVED}", squash(name))
    text = " ".join(parts)
    received = re.search(rf"\b({_RECEIVED}|rx power|^power(?= \d))\b", text)
    in_watts = r"(?i)[(\[](m?w)(atts?)?[)\]]"
    if watts := re.search(in_watts + "|(?<!db)(m?w)$" if received else in_watts, name):
        return (watts[1] or watts[3]).lower()
    linear = re.search(r"\blin(ear)?\b", text)
    if re.search(r"\b((path)?loss|attenuation|pl)\b", text):
        return "loss_linear" if linear else "loss_db"
    if "dbw" in parts:
        return "dbw"
    if "dbm" in parts or received:
        return "dbm"
    if "db" in parts:
        return "db"
    return "linear" if linear else None


def station_label(name: str) -> str:
    """Return a column's name without what it measures: "North" for "North loss (dB)"."""
    measure = f"{_MEASURE}|(rx.?)?power" if stated_unit(name) in RECEIVED else _MEASURE
    word = rf"(?<![^\W\d_])(in )?({measure})([ _](to|from))?(?![^\W\d_])"
    text = re.sub(rf"(?i){word}|[(\[]m?w(atts?)?[)\]]", "", unicodedata.normalize("NFKC", name))
    return re.sub(r"\(\W*\)|\[\W*\]", "", text).strip(" \t\n\xa0_-,:/#") or name


def stem(name: str) -> str:
    """Return the part of a name that tells BSs apart: "1" for "Cell 01" and for "BS1 (dB)"."""
    parts = words(station_label(name))
    parts = [word for word in parts if not _FILLER.fullmatch(word)] or parts
    return " ".join(word.lstrip("0") or "0" for word in parts)


def wording(name: str) -> tuple[str, str] | None:
    """Return how a name says what it measures, and what it numbers, as "bs#" does in BS1 (dB).

    The columns of a table's BSs agree in both. A name that cannot be a BS's gives None.
    """
    unit, parts = stated_unit(name), words(name)
    other_unit = not unit and name[-1:] in ")]" and UNIT.fullmatch(squash(name.split("(")[-1]))
    if other_unit or _NO_STATION.fullmatch(stem(name)):
        return None
    series = re.match(r"(\D*)\d", "".join(parts))
    numbered = series and (not unit or stem(name).isdecimal())
    measured = f"{unit or ''}gain" if "gain" in parts else unit or ""
    return measured, f"{series[1]}#" if series and numbered else ""


def has_gains(names: list[str]) -> bool:
    """Return whether a header looks like that of a table of gains."""
    others = [name for name in names if site_role(name) is None]
    measured = {"gain", "received power"} & set(map(role, names)) or any(map(stated_unit, others))
    return bool(measured) or (len(others) > 1 and "user" in map(role, names))

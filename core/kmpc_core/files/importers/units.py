"""Names and units as instruments write them."""

import re
import unicodedata

_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}
_PREFIXES |= {"м": 1e-3, "н": 1e-9, "к": 1e3}
_PREFIX_WORDS = {"pico": "p", "nano": "n", "micro": "u", "mikro": "u", "milli": "m", "kilo": "k", "мк": "u"}
_BASES = {
    "s": "s sec secs second seconds sek sekunde sekunden 秒 с сек",
    "V": "v volt volts в",
    "A": "a amp amps ampere amperes а",
    "W": "w watt watts",
    "Hz": "hz",
}
_BASE_BY_SPELLING = {spelling: base for base, spellings in _BASES.items() for spelling in spellings.split()}
_OTHERS = {"%": ("", 0.01), "-": ("", 1.0), "pu": ("", 1.0), "min": ("s", 60.0), "minutes": ("s", 60.0)}
_OTHERS |= {"h": ("s", 3600.0), "hours": ("s", 3600.0), "days": ("s", 86400.0)}
_PREFIXED = ("mV", "kV", "mA", "kA", "uA", "uV")
_TIME_NAME = re.compile(
    r"(?i)(^|[^a-z])(time(stamps?)?|zeit|temps|tiempo|tempo|tijd|czas|seconds?|время)($|[^a-z])|時間|時刻|时间"
    r"|^(tout|x-axis|t[_ ]?\d*)$"
)


def parse_unit(text: str) -> tuple[str, float] | None:
    """The SI unit and the factor to it, or None if `text` is not a known unit."""
    text = unicodedata.normalize("NFKC", text).strip().strip("()[]").strip()
    text = text.partition(" since ")[0]  # as in NetCDF's "seconds since 2026-01-01"
    for word, letter in _PREFIX_WORDS.items():
        text = letter + text[len(word) :] if text.lower().startswith(word) else text
    if text in _OTHERS:
        return _OTHERS[text]
    if text.lower() in _BASE_BY_SPELLING:
        return _BASE_BY_SPELLING[text.lower()], 1.0
    base = _BASE_BY_SPELLING.get(text[1:].lower())
    prefix = text[:1].lower() if base == "s" else text[:1]  # no scope counts megaseconds
    if prefix == "M" and base in ("V", "A"):  # more likely milli in capitals, so it stays unknown
        return None
    return (base, _PREFIXES[prefix]) if base and prefix in _PREFIXES else None


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.search(name))


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit text in a heading such as `Time [ms]`, `C1 in V`, `t / s` or `V(n1)`."""
    heading = heading.strip()
    if heading in _PREFIXED:
        return heading, heading
    if found := re.fullmatch(r"([Tt]ime|t)([MmUuNn]s(?:ec)?|(?:[Mm]illi|[Mm]icro)s(?:econds)?)", heading):
        return found[1], found[2]
    if found := re.fullmatch(r"(?i)([vi])\((.+)\)", heading):
        own = "V" if found[1] in "vV" else "A"
        unit = parse_unit(found[2])
        return (found[1], found[2]) if unit and unit[0] == own else (heading, own)
    if found := re.fullmatch(r"(.*?)\s*[(\[（]([^()\[\]]*)[)\]）]", heading):
        name, inner = found[1], found[2].strip()
        if parse_unit(inner) or is_time_name(name) or (heading.endswith("]") and not inner.isdigit()):
            return name, inner
    if (found := re.fullmatch(r"(.*?)(?:\s*/\s*|,\s*|(?:^|\s+)in\s+)(\S+)", heading)) and (
        parse_unit(found[2]) or (is_time_name(found[1]) and " in " in heading)
    ):
        return found[1], found[2]
    if (found := re.fullmatch(r"(.+)[_ ](\S+)", heading)) and (unit := parse_unit(found[2])):
        # "Channel A" and "V_A" name a channel or a phase, so only a time or a prefixed unit counts here.
        if unit[0] == "s" and is_time_name(found[1]):
            return found[1], found[2]
        if found[2] in _PREFIXED:
            return found[1], found[2]
    return heading, ""

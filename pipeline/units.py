"""Parsing of quantities with units, such as 50 MB, 23 dBm, 7 days, 2000 mAh at 3.7 V."""

import math
import re
from datetime import timedelta
from fractions import Fraction
from functools import cache, lru_cache
from typing import Any, NamedTuple

from .errors import Fault, shown


class Kind(NamedTuple):
    noun: str
    example: str
    usual: str  # units to choose from


# Keyed by the unit that a plain number is assumed to have.
KINDS = {
    "bit": Kind("an amount of data", "50 MB", "bit, kbit, Mbit, B, kB, MB, GB, KiB, MiB"),
    "s": Kind("a time", "7 days", "ms, s, min, h, days, weeks"),
    "W": Kind("a power", "23 dBm", "W, mW, uW, dBm, dBW"),
    "J": Kind("an energy", "5 Wh", "J, mJ, kJ, Wh, mWh, mAh at 3.7 V"),
    "Hz": Kind("a frequency", "1.4 MHz", "Hz, kHz, MHz, GHz"),
    "bit/s": Kind("a data rate", "375 kbit/s", "bit/s, kbit/s, Mbit/s, kbps, Mbps, kB/s"),
    "ratio": Kind("a power ratio", "-130 dB", "dB"),
    "dB": Kind("a number of decibels", "5 dB", "dB"),
    "share": Kind("a share", "5%", "%"),
}
# Pint's own list counts a bit as a pure number, so that it takes Hz for bit/s, and reads Mb as a megabarn.
_DEFINITIONS = """
femto- = 1e-15 = f-
pico- = 1e-12 = p-
nano- = 1e-9 = n-
micro- = 1e-6 = u- = µ- = μ-
milli- = 1e-3 = m-
kilo- = 1e3 = k- = K-
mega- = 1e6 = M-
giga- = 1e9 = G-
tera- = 1e12 = T-
kibi- = 2**10 = Ki-
mebi- = 2**20 = Mi-
gibi- = 2**30 = Gi-
tebi- = 2**40 = Ti-
second = [time] = s = sec
minute = 60 second = min
hour = 60 minute = h = hr
day = 24 hour = d
week = 7 day
month = 30 day
year = 365 day = yr
hertz = 1 / second = Hz
bit = [data] = b
byte = 8 bit = B = Byte
bps = bit / second
watt = [power] = W
joule = watt * second = J
watt_hour = watt * hour = Wh
volt = [voltage] = V
ampere = watt / volt = A
ampere_hour = ampere * hour = Ah
share = [share]
percent = share / 100
ratio = [ratio]
"""
_DECIBELS_OF = {"db": "ratio", "dbm": "mW", "dbmw": "mW", "dbw": "W"}
_DECIBELS_OF |= {"decibel": "ratio", "decibelmilliwatt": "mW", "decibelwatt": "W"}  # as Pint spells them
_BITS_OR_BYTES = "write {0}B for bytes, or {0}bit for bits"
# Spellings that can mean two things, each with the kinds of quantity in which it does, and the remedy.
_UNCLEAR = (
    (r"KB(/\w+)?", ("bit", "bit/s"), "write kB for 1,000 bytes, KiB for 1,024, or kbit for 1,000 bits"),
    (r"[kK]?b(/(?!s$|sec|second)\w+)?", ("bit", "bit/s"), _BITS_OR_BYTES),
    (r"[mgt][bB](ps|its?|ytes?)?(/\w+)?", ("bit", "bit/s"), _BITS_OR_BYTES),
    (r"[mM]", ("s",), "write min for minutes, or give days"),
)
_SMALL, _LARGE = ("femto", "pico", "nano", "micro", "milli"), ("kilo", "mega", "giga", "tera")
_BINARY = ("kibi", "mebi", "gibi", "tebi")
# The prefixes that make sense for a sensor. Any other is a typing mistake, such as MAh for mAh.
_PREFIXES = {
    **dict.fromkeys(("bit", "byte", "bps"), (*_LARGE, *_BINARY)),
    **dict.fromkeys(("second", "watt", "watt_hour", "ampere", "ampere_hour", "volt"), (*_SMALL, "kilo")),
    "hertz": _LARGE,
    "joule": (*_SMALL, "kilo", "mega"),
}
_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_WORD = r"[A-Za-zµμ_]+"  # Pint evaluates what it is given, so it is given only words
_QUANTITY = re.compile(
    rf"(?P<number>{_NUMBER}) ?(?P<unit>%|{_WORD}(?: ?[/*] ?{_WORD})?)?"
    rf"(?: ?(?:at|@|\*|x) ?(?P<volts>{_NUMBER}) ?V)?",
    re.ASCII,
)
_LONGEST = 400  # characters; far beyond any number that a float can tell from its neighbour


def read_quantity(value: object, unit: str | None) -> float | None:
    """Text, a Pint quantity or a timedelta as a number of `unit`. None if it does not look like a quantity.

    >>> read_quantity("50 MB", "bit"), read_quantity("20 dBm", "W"), read_quantity("1e3", None)
    (400000000.0, 0.1, 1000.0)
    """
    if isinstance(value, timedelta):
        value = f"{value.total_seconds()} s"
    elif hasattr(value, "magnitude") and hasattr(value, "units"):
        value = f"{value.magnitude} {value.units:D}".removesuffix("dimensionless")
    if not isinstance(value, str) or len(value) > _LONGEST:
        return None
    found = _QUANTITY.fullmatch(" ".join(value.replace("\N{MINUS SIGN}", "-").split()))
    if not found or (found["volts"] and not found["unit"]):
        return None
    number, typed, volts = float(found["number"]), found["unit"], found["volts"]
    if typed is None:
        return number
    if unit is None:
        return None
    if reference := _DECIBELS_OF.get(typed.lower()):
        if (reference, unit, volts) == ("ratio", "dB", None):
            return number
        number, typed = from_decibels(number), reference
    factor = _factor(typed.replace(" ", ""), unit, bool(volts))
    if isinstance(factor, str):
        raise Fault(f"is {shown(value)}, {factor}")
    try:
        # In decimal fractions, so that 170 mW is the very number that 0.17 is.
        return float(Fraction(repr(number)) * factor * Fraction(repr(float(volts or 1))))
    except (ValueError, OverflowError):
        return math.inf


def from_decibels(decibels: float) -> float:
    try:
        return float(10 ** (decibels / 10))
    except OverflowError:
        return math.inf


@lru_cache(maxsize=256)
def _factor(typed: str, unit: str, at_voltage: bool) -> Fraction | str:
    """How many of `unit` one of `typed` is, or else what is wrong with it."""
    for pattern, kinds, remedy in _UNCLEAR:
        if unit in kinds and re.fullmatch(pattern, typed):
            prefix = typed[0].upper().replace("K", "k").replace("B", "")
            ending = " (with /s, /h or /day)" * (unit == "bit/s")
            return f"and {typed} is unclear; {remedy.format(prefix)}{ending}"
    from pint import PintError

    registry, kind = _registry(), KINDS[unit]
    try:
        given = registry.Quantity(Fraction(1), registry.parse_units(typed.replace("%", "percent")))
    except (PintError, ValueError, TypeError):
        return f"and {shown(typed)} is not a unit of {kind.noun}; choose from {kind.usual}"
    for word in re.findall(_WORD, typed):
        readings = registry.parse_unit_name(word)
        if not any(prefix in ("", *_PREFIXES.get(base, ())) for prefix, base, _ in readings):
            meant = "".join(readings[0]).replace("_", " ")
            return f"and {word} would be a {meant}; check its capitals ({kind.usual})"
    given *= registry.volt if at_voltage else 1
    if unit != "dB" and given.is_compatible_with(unit):
        return Fraction(given.to(unit).magnitude)
    if unit != "dB" and (given * registry.volt).is_compatible_with(unit):
        return f"which needs a voltage to be {kind.noun}; add one, as in '{typed} at 3.7 V'"
    other = next(
        (KINDS[each].noun for each in KINDS if each != "dB" and given.is_compatible_with(each)), None
    )
    return f"{f'which is {other}, but' if other else 'but'} it must be {kind.noun}, such as {kind.example}"


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    registry: Any = UnitRegistry(None, non_int_type=Fraction)
    registry.load_definitions(_DEFINITIONS.splitlines())
    return registry

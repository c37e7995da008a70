import math
import random
import subprocess
import sys
from datetime import timedelta
from typing import Annotated

import numpy as np
import pytest
from curveplan.errors import InputError, Wording, suggest
from curveplan.schema import Choice, Column, Count, Number, Section, Switch, Text


@pytest.mark.parametrize(
    ("text", "unit", "number"),
    [
        ("50 MB", "bit", 4e8),
        ("50MB", "bit", 4e8),
        ("2 KiB", "bit", 16384),
        ("1.5 Mbit", "bit", 1.5e6),
        ("3 bytes", "bit", 24),
        ("7 days", "s", 604800),
        ("168\xa0h", "s", 604800),
        ("20 ms", "s", 0.02),
        (timedelta(minutes=2), "s", 120),
        ("170 mW", "W", 0.17),
        ("20 dBm", "W", 0.1),
        ("\N{MINUS SIGN}30 dBW", "W", 1e-3),
        ("2 µA at 3.5 V", "W", 7e-6),
        ("5 Wh", "J", 18000),
        ("2000 mAh at 3.7 V", "J", 26640),
        ("1.4 MHz", "Hz", 1.4e6),
        ("375 kbps", "bit/s", 375e3),
        ("864 kB/day", "bit/s", 80),
        ("3 kb/s", "bit/s", 3e3),
        ("2 kB/s", "bit/s", 16e3),
        ("-130 dB", "ratio", 1e-13),
        ("5 dB", "dB", 5),
        ("5%", "share", 0.05),
        ("1e7", None, 1e7),
    ],
)
def test_a_quantity_is_the_very_number_that_it_stands_for(text, unit, number):
    assert Number(unit=unit).check(text, "x") == number


def test_units_agree_with_pints_own_list_and_take_its_quantities():
    import pint

    standard = pint.UnitRegistry()
    for unit, typed in {"bit": "GB MiB kbit", "s": "min week us", "W": "uW dBm", "J": "mWh kJ"}.items():
        for name in typed.split():
            quantity = standard.Quantity(2.5, name)
            for value in (f"2.5 {name}", quantity):
                assert Number(unit=unit).check(value, "x") == pytest.approx(quantity.to(unit).magnitude)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("5 Wh", "W", "x is '5 Wh', which is an energy, but it must be a power"),
        ("3 kHz", "bit/s", "which is a frequency, but it must be a data rate"),
        ("5%", "bit", "which is a share"),
        ("23 dB", "W", "which is a power ratio"),
        ("-90 dBm", "ratio", "which is a power, but"),
        ("-90 dBm", "dB", "must be a number of decibels"),
        ("50 mb", "bit", "mb is unclear; write MB for bytes, or Mbit for bits"),
        ("30 KB", "bit", "KB is unclear; write kB .* KiB"),
        ("3 mbps", "bit/s", "mbps is unclear"),
        ("1 mb/day", "bit/s", "mb/day is unclear; write MB for bytes"),
        ("9 kb/h", "bit/s", "kb/h is unclear"),
        ("9 KB/min", "bit/s", "KB/min is unclear"),
        ("2000 MAh at 3.7 V", "J", "MAh would be a megaampere hour; check its capitals .*mAh"),
        ("170 MW", "W", "MW would be a megawatt"),
        ("5 MWh", "J", "MWh would be a megawatt hour"),
        ("1.4 mHz", "Hz", "mHz would be a millihertz"),
        ("20 Ms", "s", "Ms would be a megasecond"),
        ("1 kB/Ms", "bit/s", "Ms would be a megasecond"),
        ("5 m", "s", "write min for minutes"),
        ("2000 mAh", "J", "needs a voltage"),
        ("5 kg", "s", "'kg' is not a unit of a time"),
        ("5 MB", None, "with no unit"),
        ("9**9**9 s", "s", "must be a number"),
        ("1e400 s", "s", "must be a finite number"),
        ("1e9 dBm", "W", "must be a finite number"),
    ],
)
def test_a_wrong_or_unclear_unit_is_refused_by_name(text, unit, message):
    with pytest.raises(InputError, match=message):
        Number(unit=unit).check(text, "x")


def test_pint_is_loaded_only_when_a_unit_appears():
    code = (
        "import sys; from curveplan.schema import Number; rule = Number(unit='s')\n"
        "for text in ('1e3', '1 h'): rule.check(text, 'x'); print('pint' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "True"]


def test_a_column_takes_just_what_its_rule_takes_one_at_a_time():
    rng, rule, outcomes = random.Random(0), Number(above=0, most=10), set()
    pool = [1, 2.5, 10, 7.0, 3, "3", np.float32(2), 0, -1, 11, math.nan, math.inf, True, None, 10**400, [1]]
    for _ in range(500):
        values = rng.choices(pool[: rng.randrange(3, 17)], k=4)
        try:
            expected = [
                9 if value is None else rule.check(value, f"x[{at}]") for at, value in enumerate(values)
            ]
        except InputError as error:
            with pytest.raises(InputError) as refusal:
                Column(rule, default=9).check(values, "x")
            assert str(refusal.value) == str(error)
            outcomes.add("refused")
        else:
            assert Column(rule, default=9).check(values, "x").tolist() == expected
            outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_a_column_does_not_follow_the_array_that_it_came_from():
    given = np.ones(2)
    column = Column(Number()).check(given, "x")
    given[0] = math.nan
    assert column.tolist() == [1, 1] and not column.flags.writeable


class Inner(Section):
    size: Annotated[int, Count(least=1)]


class Outer(Section):
    name: Annotated[str, Text()]
    kind: Annotated[str, Choice(("power", "floor"))] = "power"
    on: Annotated[bool, Switch()] = True
    parts: tuple[Inner, ...] = ()


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([], "top must be a mapping of name, kind, on, parts, not a list"),
        ({"name": None}, "top.name is missing; add it"),
        ({"name": 1.5}, "top.name must be text, not 1.5; put it in quotes"),
        ({"name": "x", "knd": 1}, "top has an unknown key 'knd'; did you mean 'kind'?"),
        ({"name": "x", "kind": "powr"}, "top.kind cannot be 'powr'; did you mean 'power'?"),
        ({"name": "x", "on": 1}, "top.on must be true or false, not 1"),
        ({"name": "x", "parts": "ab"}, "top.parts must be a list, not 'ab'"),
        (
            {"name": "x", "parts": [{"size": 0.5}]},
            "top.parts[0].size must be a whole number from 1 up, not 0.5",
        ),
    ],
)
def test_a_section_names_the_field_at_fault(value, message):
    with pytest.raises(InputError) as refusal:
        Outer.read(value, "top")
    assert str(refusal.value) == message


def test_a_lenient_section_passes_notes_but_not_typos():
    class Lenient(Outer):
        others_pass = True
        wording = Wording(unknown_key="{key!r} is unknown{remedy}")

    assert Lenient.read({"name": "x", "comment": "mine"}).kind == "power"
    with pytest.raises(InputError, match=r"^file: 'kinds' is unknown; did you mean 'kind'"):
        Lenient.read({"name": "x", "kinds": "floor"}, prefix="file: ")


@pytest.mark.parametrize(
    ("typed", "opposite"),
    [
        ("min_samples", "max_samples"),
        ("minsamples", "max_samples"),
        ("max_snr_db", "min_snr_db"),
        ("scenario.link.min_power_w", "scenario.link.max_power_w"),
        ("test_size", "train_size"),
        ("max_accuracy", "max_error"),
        ("error_low", "error_high"),
    ],
)
def test_a_hint_is_never_the_opposite(typed, opposite):
    assert suggest(typed, [opposite, "b"]) == "choose from b"
    assert suggest(opposite[:-1], [opposite, "b"]) == f"did you mean {opposite!r}?"

import json
import math
import random
from contextlib import suppress

import pytest
import yaml
from curveplan import InputError, Scenario
from curveplan.io import documents
from curveplan.io.scenario_file import read_scenario
from curveplan.notes import notes_to

YAML = """\
budget_bits: 1e7  # a comment
energy_weight: 0.5
link: {bandwidth_hz: 10_000, noise_w: 1e-6, gain: {until_s: [5e4, 1e5], values: [1, .2]}}
tasks:
  - &first
    name: café
    deadline_s: 1e4
    bits_per_sample: 324
    weight: 1
    a: 8.58
    b: 0.86
  - {<<: *first, name: no, weight: 2}
"""
TASK = {"name": "café", "deadline_s": 1e4, "bits_per_sample": 324, "weight": 1, "a": 8.58, "b": 0.86}
DOCUMENT = {
    "budget_bits": 1e7,
    "energy_weight": 0.5,
    "link": {"bandwidth_hz": 1e4, "noise_w": 1e-6, "gain": {"until_s": [5e4, 1e5], "values": [1, 0.2]}},
    "tasks": [TASK, TASK | {"name": "no", "weight": 2}],
}
JSON = json.dumps(DOCUMENT, indent="\t", ensure_ascii=False)


@pytest.fixture(params=["libyaml", "python"])
def read_yaml(request, saved, monkeypatch):
    if request.param == "python":
        monkeypatch.setattr(documents, "_PARSER", yaml.BaseLoader)
    return lambda content: read_scenario(saved(content, "s.yaml"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(("text", "name"), [(YAML, "s.yml"), (JSON, "s.JSON"), (JSON, "s.txt")], ids=range(3))
def test_both_formats_in_every_encoding(saved, text, name, encoding):
    notes = []
    with notes_to(notes.append):
        document = read_scenario(saved(text.replace("\n", "\r\n").encode(encoding), name))
    assert document == DOCUMENT
    assert len(notes) == (encoding == "cp1252")
    assert Scenario.from_dict(document).tasks.names == ("café", "no")


@pytest.mark.parametrize(
    "name", ["no", "On", "null", "007", "2024", "1.10", "1e3", "1:30", "2024-01-02", "${a}"]
)
def test_a_name_is_the_text_that_was_typed(read_yaml, name):
    assert read_yaml(f"tasks:\n- name: {name}") == {"tasks": [{"name": name}]}


def test_names_are_spelt_as_in_measurements(saved):
    path = saved(
        '{"tasks": [{"name": 2024}, {"name": " cafe\\u0301"}, {"name": "\\ud83d\\udc26"}]}', "s.json"
    )
    assert [task["name"] for task in read_scenario(path)["tasks"]] == ["2024", "café", "🐦"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *[(text, 1e7) for text in ("1e7", "1E+7", "1.e7", "10_000_000", "+1.0e7", "!!float 1e7", "\xa01e7")],
        *[
            (text, text)
            for text in ("1:30", "0x10", "0o17", "yes", "1,5", "1_0", "2024-01-02", "${x}", "9" * 5000)
        ],
        ("-.inf", -math.inf),
        ("~", None),
        ("!!str 5", "5"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_value_is_a_decimal_number_or_stays_text(read_yaml, text, value):
    assert read_yaml(f"x: {text}") == {"x": value}


def test_a_forgotten_value_is_noted(read_yaml):
    notes = []
    with notes_to(notes.append):
        document = read_yaml("---\nx: 1\nbuffer_bits:\ny: 2\n---\n")
    (note,) = notes
    assert document == {"x": 1, "buffer_bits": None, "y": 2}
    assert "line 3: a key with no value" in note


def test_an_alias_is_a_copy(read_yaml):
    document = read_yaml("a: &x {b: [1]}\nc: *x")
    document["a"]["b"].append(2)
    assert document["c"] == {"b": [1]}


def bomb(entry):
    return "a0: &a0 {x: 1}\n" + "".join(
        f"a{n + 1}: &a{n + 1} {entry.replace('*', f'*a{n}')}\n" for n in range(40)
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\nb:\n  c: 1\n  'c': 2", "line 4: duplicate key 'c', first given on line 3"),
        ("x: 010", "line 1: 010 starts with 0"),
        ("\nx: [1,000, 2,000]", "line 2: 000 starts with 0"),
        ("x: [0,5, 1,5]", "line 1: .*comma"),
        ("x: !!python/object/apply:builtins.print [hello]", "line 1: the tag '!!python/object"),
        ("x: !include other.yaml", "the tag '!include'"),
        ("x: &x [*x]", "names no finished &anchor"),
        (bomb("[*, *, *, *, *]"), "aliases .* repeat far more"),
        (bomb("{<<: [*, *, *, *, *]}"), "aliases .* repeat far more"),
        (bomb("[*]"), "line 20: nested more than"),
        ("x: " + "[" * 100_000, "line 1: nested more than"),
        ("- " * 100_000, "line 1: nested more than"),
        ("x: {<<: 5}", "<< takes a mapping"),
        ("[a]: 1", "where a key belongs"),
        ("a: 1\n---\na: 2", "line 3: a second document"),
        ("a:\n\tb: 1", "line 2: indented with a tab"),
        ("a: [1, 2\nb: 1", "line 2: not valid YAML .* starts on line 1"),
        ("a: 1\nb: \x1b[0m", "line 2: a character that YAML does not allow"),
        ("```yaml\na: 1\n```", "a Markdown fence"),
        ("# nothing\n", "is empty"),
        ("- 1", "is not a mapping"),
    ],
    ids=lambda value: ascii(value[:24]),
)
def test_bad_yaml_is_refused_with_the_line(read_yaml, text, message):
    with pytest.raises(InputError, match=r"s\.yaml.*" + message):
        read_yaml(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '{"a": {"c": "\\"c\\": {"},\n"c": 1,\n"\\u0063": 2}',
            "line 3: duplicate key 'c', first given on line 2",
        ),
        ('{"a": 1,\n}', "not valid JSON"),
        ("[" * 100_000, "line 1: nested more than"),
        ('{"a":' * 21 + "1" + "}" * 21, "line 1: nested more than"),
        ('{"tasks": [{"name": "\\ud800"}]}', r"tasks\[0\].name holds half of a character"),
    ],
    ids=range(5),
)
def test_bad_json_is_refused_with_the_line(saved, text, message):
    with pytest.raises(InputError, match=r"s\.json.*" + message):
        read_scenario(saved(text, "s.json"))


@pytest.mark.parametrize(("start", "name"), [('{"x": ', "s.json"), ("{x: ", "s.yaml")])
def test_the_limits_are_where_they_are_said_to_be(saved, monkeypatch, start, name):
    assert read_scenario(saved(start + "[" * 19 + "]" * 19 + "}", name)).keys() == {"x"}
    with pytest.raises(InputError, match="20 levels"):
        read_scenario(saved(start + "[" * 20 + "]" * 20 + "}", name))
    monkeypatch.setattr(documents, "MAX_VALUES", 100)
    assert read_scenario(saved(f"{start}{[1] * 98}}}", name)) == {"x": [1] * 98}
    with pytest.raises(InputError, match="values"):
        read_scenario(saved(f"{start}{[1] * 101}}}", name))


def test_values_that_aliases_add_count_towards_the_limit(read_yaml, monkeypatch):
    monkeypatch.setattr(documents, "MAX_VALUES", 100)
    with pytest.raises(InputError, match=r"line 2: more than the limit of .* values"):
        read_yaml(f"a: &a {[1] * 60}\nb: *a")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget_bits", "budget_bit", "unknown key 'budget_bit'; did you mean 'budget_bits'"),
        ("name: no", "name: cafe\u0301", r"tasks\[1\].name 'café' is a duplicate"),
        ("weight: 2", "weight: .nan", r"tasks\[1\].weight .* finite"),
        ("weight: 2", "weight: NaN", r"tasks\[1\].weight .* not 'NaN'"),
        ("deadline_s: 1e4", "deadline_s: -1e4", r"tasks\[0\].deadline_s .* above 0"),
        ("deadline_s: 1e4", "deadline_s: 2:30", r"tasks\[0\].deadline_s .* not '2:30'"),
        ("energy_weight: 0.5", "energy_weight: 0,5", "energy_weight must be a number"),
        ("[1, .2]", "[-30, .2]", r"link.gain.values\[0\] .* not dB"),
        (
            "tasks:",
            "arrivals: {times_s: [1, 2], total_bits: [5, 4]}\ntasks:",
            r"total_bits\[1\].*cannot fall",
        ),
        ("    a: 8.58\n    b: 0.86\n", "", r"tasks\[0\] .* has no curve"),
        ("1e7", "${oc.env:HOME}", "budget_bits must be a number, not '..oc.env:HOME"),
    ],
)
def test_a_mistake_in_a_file_is_refused_by_its_field(saved, old, new, message):
    document = read_scenario(saved(YAML.replace(old, new), "s.yaml"))
    with pytest.raises(InputError, match=message):
        Scenario.from_dict(document)


def random_value(rng, depth):
    kind = rng.randrange(6 if depth < 4 else 4)
    if kind == 4:
        return [random_value(rng, depth + 1) for _ in range(rng.randrange(4))]
    if kind == 5:
        return {f"k{n}": random_value(rng, depth + 1) for n in range(rng.randrange(4))}
    text = "".join(rng.choices("ab: #-'\"\n{[,*&!é数", k=rng.randrange(6)))
    return [None, rng.randint(-(10**20), 10**20), rng.gauss(0, 1) * 10.0 ** rng.randint(-30, 30), text][kind]


def test_whatever_the_standard_writers_write_is_read_back(saved, read_yaml):
    rng = random.Random(0)
    for _ in range(150):
        repeated = random_value(rng, 1)  # PyYAML writes it as an anchor and an alias
        document = {"a": random_value(rng, 0), "b": repeated, "c": [repeated]}
        text = yaml.safe_dump(document, default_flow_style=rng.choice([None, False, True]))
        assert read_yaml(text) == document, text
        assert read_scenario(saved(json.dumps(document), "s.json")) == document


@pytest.mark.parametrize(("text", "name"), [(YAML, "s.yaml"), (JSON, "s.json")], ids=["yaml", "json"])
def test_damaged_files_give_plain_values_or_a_short_message(saved, mutations, text, name):
    outcomes = set()
    for content in mutations(text.encode(), 1500):
        try:
            document = read_scenario(path := saved(content, name))
        except InputError as error:
            assert str(path) in str(error) and str(error).isprintable() and len(str(error)) < 500, content
            outcomes.add("refused")
        else:
            assert json.loads(json.dumps(document)) == document, content
            with suppress(InputError):
                Scenario.from_dict(document)
                outcomes.add("read")
    assert outcomes == {"read", "refused"}


def test_a_carriage_return_in_a_name_becomes_a_line_break(saved):
    document = read_scenario(saved(r'{"tasks": [{"name": "a\r=1+1"}, {"name": "b\r\nc"}]}', "s.json"))
    assert [task["name"] for task in document["tasks"]] == ["a\n=1+1", "b\nc"]

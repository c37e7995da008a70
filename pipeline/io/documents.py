"""Strict readers of JSON and YAML documents, with limits on size and depth.

Both refuse duplicate keys, which the standard loaders accept. PyYAML's loaders also read `no` as false,
`010` as 8, `1:30` as 90 and `1e7` as text, so YAML is built here from the parser's events: a value is a
decimal number, null or text. Nothing is interpolated, so `${...}` stays text.
"""

import json
import re
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..errors import InputError
from .files import MAX_FILE_BYTES, lines_named, quoted, read_text

# Real scenarios nest four levels deep, and a task has ten values.
MAX_DEPTH = 20
MAX_VALUES = 2_000_000

TOO_DEEP = f"nested more than the limit of {MAX_DEPTH} levels deep; check the brackets and indentation"
TOO_MANY = f"more than the limit of {MAX_VALUES:,} values or lines; build so large a scenario in Python"

_KEY_OR_BRACKET = re.compile(r'("(?:[^"\\]++|\\.)*+")(\s*:)?|[\[\]{}]')

_REMEDY = "check the quotes and commas: JSON allows no comment and no comma after the last item"

_PARSER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_DIGITS = r"\d+(?:_\d{3})*"
_INTEGER = re.compile(rf"[+-]?{_DIGITS}", re.ASCII)
_LEADING_ZERO = re.compile(r"[+-]?0[\d_]")
_FLOAT = re.compile(rf"[+-]?(?:{_DIGITS}(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?\.(?:inf|nan)", re.IGNORECASE | re.ASCII)
_NOTHING = ("", "~", "null", "Null", "NULL")
_STANDARD_TAG = "tag:yaml.org,2002:"
_TAGS = {None, "!", *(_STANDARD_TAG + name for name in ("str", "int", "float", "map", "seq"))}
_MERGE_KEY = "<<"


def refuse_too_many_values(path: object, text: str) -> None:
    """Count before parsing, which is quick: each value follows a comma, a bracket or a line break."""
    if max(sum(map(text.count, ",[{")), text.count("\n")) > MAX_VALUES:
        raise InputError(f"{path}: {TOO_MANY}")


class _DuplicateKey(Exception):
    pass


class NotJson(InputError):
    """The text is not JSON at all, so it may be something else."""


def read_json(path: str | Path, *, remedy: str = _REMEDY, max_bytes: int = MAX_FILE_BYTES) -> Any:
    """A JSON file in any encoding. `remedy` ends the message for one that is not valid JSON."""
    return parse_json(path, read_text(path, max_bytes=max_bytes), remedy)


def parse_json(path: object, text: str, remedy: str = _REMEDY) -> Any:
    try:
        document = json.loads(text, object_pairs_hook=_mapping, parse_int=_integer)
    except json.JSONDecodeError as error:
        raise NotJson(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); {remedy}"
        ) from None
    except (_DuplicateKey, RecursionError):
        raise _locate_fault(path, text) from None
    level = [document]
    for _ in range(MAX_DEPTH):
        containers = (
            item.values() if type(item) is dict else item for item in level if type(item) in (dict, list)
        )
        level = [value for values in containers for value in values if type(value) in (dict, list)]
    if level:
        raise _locate_fault(path, text)
    return document


def _mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        raise _DuplicateKey
    return mapping


def _integer(digits: str) -> int | float:
    return int(digits) if len(digits) < 100 else float(digits)  # int() takes quadratic time


def _locate_fault(path: object, text: str) -> InputError:
    """The fast reader knows no positions, so walk the text again to find the line."""

    def line_at(offset: int) -> int:
        return text.count("\n", 0, offset) + 1

    open_containers: list[dict[str, int]] = []
    for token in _KEY_OR_BRACKET.finditer(text):
        if token[0] in ("[", "{"):
            open_containers.append({})
            if len(open_containers) > MAX_DEPTH:
                return InputError(f"{path}, line {line_at(token.start())}: {TOO_DEEP}")
        elif token[0] in ("]", "}"):
            open_containers.pop()
        elif token[2]:
            key = json.loads(token[1])
            if (first := open_containers[-1].setdefault(key, token.start())) != token.start():
                return InputError(
                    f"{path}, line {line_at(token.start())}: duplicate key {quoted(key)}, "
                    f"first given on line {line_at(first)}; keep one"
                )
    return InputError(f"{path}: {TOO_DEEP}")


class _Fault(Exception):
    """What is wrong at the current event."""


class _Node(NamedTuple):
    """A finished list or mapping, and how many values and levels it has."""

    value: Any
    size: int
    height: int


@dataclass(slots=True)
class _Open:
    """A list or mapping whose end has not come yet."""

    value: Any
    anchor: str | None
    values_before: int
    height: int = 1
    key: Any = None  # the one that waits for its value
    key_lines: dict[Any, int] = field(default_factory=dict)
    previous_end: Any = None  # where a list's last entry ended
    commas_are_bare: set[bool] = field(default_factory=set)


def read_yaml(
    path: str | Path, *, encoding: str | None = None, notes: list[str] | None = None, as_hydra: bool = False
) -> Any:
    """A YAML file, or a JSON one, in any encoding. What was guessed is added to `notes`.

    `as_hydra` is for files that hold the arguments of other people's code, as task files do. Keys and
    values then have the types that Hydra gives them: `true` is a boolean, and the key `0` a number.
    """
    notes = [] if notes is None else notes
    text = read_text(path, encoding=encoding, notes=notes)
    if not text.strip():
        return None
    if text.startswith("```"):
        raise InputError(f"{path}, line 1: a Markdown fence; remove the lines that start with ```")
    refuse_too_many_values(path, text)
    named_json = Path(path).suffix.lower() == ".json"
    if not as_hydra and (named_json or text.lstrip().startswith("{")):
        try:
            return parse_json(path, text)
        except NotJson:
            if named_json:
                raise
    return _parse(path, text, notes, as_hydra)


def _parse(path: object, text: str, notes: list[str], as_hydra: bool) -> Any:
    # Text copied from a web page is indented with no-break spaces.
    text = text.replace("\xa0", " ")
    builder = _Builder(as_hydra, alias_allowance=10_000 + len(text))
    try:
        for event in yaml.parse(text, Loader=_PARSER):
            builder.take(event)
    except _Fault as fault:
        raise InputError(f"{path}, line {builder.line}: {fault}") from None
    except yaml.MarkedYAMLError as error:
        raise InputError(_explain(path, text, error)) from None
    except (yaml.YAMLError, ValueError, OverflowError):
        control = re.search("[\0-\x08\x0b-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else builder.line
        raise InputError(f"{path}, line {line}: a character that YAML does not allow; remove it") from None
    if builder.empty_lines:
        notes.append(f"{path}, {lines_named(builder.empty_lines)}: a key with no value counts as left out.")
    return builder.root.value[0] if builder.root.value else None


def _explain(path: object, text: str, error: yaml.MarkedYAMLError) -> str:
    at = error.problem_mark.line if error.problem_mark else 0
    if "nesting depth" in str(error.problem):  # libyaml looks ahead, and may meet its own limit first
        return f"{path}, line {at + 1}: {TOO_DEEP}"
    if re.match(r" *\t", "".join(text.split("\n", at + 1)[at : at + 1])):
        return f"{path}, line {at + 1}: indented with a tab, which YAML forbids; use spaces"
    since = error.context_mark.line if error.context_mark else at
    context = f", in what starts on line {since + 1}" if since != at else ""
    return (
        f"{path}, line {at + 1}: not valid YAML ({str(error.problem)[:100]}{context}); "
        "check the indentation, quotes and brackets"
    )


class _Builder:
    def __init__(self, as_hydra: bool, alias_allowance: int) -> None:
        self._as_hydra = as_hydra
        self.root = _Open([], None, 0)
        self.line = 1
        self.empty_lines: list[int] = []
        self._open = [self.root]
        self._anchors: dict[str, _Node | yaml.ScalarEvent] = {}
        self._values = 0
        self._alias_allowance = alias_allowance  # keeps the result in proportion to the file

    def take(self, event: Any) -> None:
        self.line = event.start_mark.line + 1
        if isinstance(event, yaml.ScalarEvent):
            _check_tag(event)
            if event.anchor:
                self._anchors[event.anchor] = event
            if type(self._open[-1].value) is list and not self._as_hydra:
                _watch_commas(self._open[-1], event)
            self._take_scalar(event)
        elif isinstance(event, yaml.CollectionStartEvent):
            _check_tag(event)
            if len(self._open) > MAX_DEPTH:
                raise _Fault(TOO_DEEP)
            self._refuse_as_key()
            self._refuse_second_document()
            self._open[-1].previous_end = None
            container: Any = {} if isinstance(event, yaml.MappingStartEvent) else []
            self._open.append(_Open(container, event.anchor, self._values))
        elif isinstance(event, yaml.CollectionEndEvent):
            self._close()
        elif isinstance(event, yaml.AliasEvent):
            self._take_alias(str(event.anchor))

    def _take_scalar(self, event: yaml.ScalarEvent) -> None:
        parent = self._open[-1]
        is_text = bool(event.style) or event.tag == _STANDARD_TAG + "str"
        if type(parent.value) is dict and parent.key is None:
            is_typed = self._as_hydra and not is_text and event.value not in _NOTHING
            key = parent.key = _hydra_value(event.value) if is_typed else event.value
            if key in parent.key_lines:
                first = parent.key_lines[key]
                raise _Fault(f"duplicate key {quoted(event.value)}, first given on line {first}; keep one")
            parent.key_lines[key] = self.line
            return
        if is_text or (parent.key == "name" and event.value and not self._as_hydra):
            self._add(event.value)
        elif event.value or parent is not self.root:  # a closing --- starts an empty document
            if not event.value and parent.key:
                self.empty_lines.append(parent.key_lines[parent.key])
            self._add((_hydra_value if self._as_hydra else _plain_value)(event.value))

    def _take_alias(self, anchor: str) -> None:
        target = self._anchors.get(anchor)
        if target is None:
            raise _Fault(
                f"{quoted('*' + anchor)} names no finished &anchor above it; if it is text, quote it"
            )
        self._alias_allowance -= target.size if isinstance(target, _Node) else 1 + len(target.value) // 20
        if self._alias_allowance < 0:
            raise _Fault("aliases (*name) repeat far more than the file holds; write the values out")
        if not isinstance(target, _Node):
            return self._take_scalar(target)
        if len(self._open) - 1 + target.height > MAX_DEPTH:
            raise _Fault(TOO_DEEP)
        self._refuse_as_key()
        self._values += target.size - 1
        return self._add(deepcopy(target.value), target.height)  # so that changing one changes no other

    def _close(self) -> None:
        done = self._open.pop()
        if _MERGE_KEY in done.key_lines:
            merged = done.value.pop(_MERGE_KEY)
            for defaults in merged if isinstance(merged, list) else [merged]:
                if not isinstance(defaults, dict):
                    self.line = done.key_lines[_MERGE_KEY]
                    raise _Fault("<< takes a mapping or a list of mappings, as in <<: *defaults")
                for key, value in defaults.items():
                    done.value.setdefault(key, value)
        self._add(done.value, done.height)
        if done.anchor:
            self._anchors[done.anchor] = _Node(done.value, self._values - done.values_before, done.height)

    def _refuse_as_key(self) -> None:
        if type(self._open[-1].value) is dict and self._open[-1].key is None:
            raise _Fault("a list or mapping stands where a key belongs; check the brackets")

    def _refuse_second_document(self) -> None:
        if self._open[-1] is self.root and self.root.value:
            raise _Fault("a second document, after ---; keep one in a file")

    def _add(self, value: Any, height: int = 0) -> None:
        self._values += 1
        if self._values > MAX_VALUES:
            raise _Fault(TOO_MANY)
        parent = self._open[-1]
        parent.height = max(parent.height, height + 1)
        if parent.key is not None:
            parent.value[parent.key], parent.key = value, None
        else:
            self._refuse_second_document()
            parent.value.append(value)


def _watch_commas(entries: _Open, event: Any) -> None:
    """`[0,5, 1,5]` is valid YAML, and surely meant as two numbers."""
    start, before = event.start_mark, entries.previous_end
    if before is not None and before.line == start.line:
        entries.commas_are_bare.add(start.column == before.column + 1)
        if len(entries.commas_are_bare) == 2 and event.value[:1].isdigit():
            raise _Fault(
                "only some commas in this list have a space after them, so the others may be inside numbers; "
                "write 0.5 and 1000, with a space after every comma"
            )
    entries.previous_end = event.end_mark


def _check_tag(event: yaml.ScalarEvent | yaml.CollectionStartEvent) -> None:
    if event.tag not in _TAGS:
        tag = quoted(str(event.tag).replace(_STANDARD_TAG, "!!"))
        raise _Fault(f"the tag {tag} is not allowed, since the file may hold only plain values; remove it")


def _plain_value(text: str) -> float | str | None:
    if text in _NOTHING:
        return None
    if len(text) > 100:
        return text
    if _INTEGER.fullmatch(text):
        if _LEADING_ZERO.match(text):
            raise _Fault(
                f"{text} starts with 0, as an octal number or a piece of 1,000 does; "
                "write numbers with no leading zeros or thousands separators"
            )
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return float(text.replace(".", "")) if _NOT_FINITE.fullmatch(text) else text


def _hydra_value(text: str) -> Any:
    """YAML 1.1's booleans and integers, as PyYAML reads them."""
    for tag, pattern in yaml.SafeLoader.yaml_implicit_resolvers.get(text[:1], ()):
        if (
            tag in (_STANDARD_TAG + "bool", _STANDARD_TAG + "int")
            and pattern.match(text)
            and len(text) <= 100
        ):
            return yaml.safe_load(text)
    return text if _INTEGER.fullmatch(text) else _plain_value(text)

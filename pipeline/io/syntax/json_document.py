"""JSON as plain values, refusing the duplicate keys that Python's reader lets through."""

import json
import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from .limits import MAX_DEPTH, TOO_DEEP
from .names import quoted
from .text import MAX_FILE_BYTES, read_text

_KEY_OR_BRACKET = re.compile(r'("(?:[^"\\]++|\\.)*+")(\s*:)?|[\[\]{}]')

_REMEDY = "check the quotes and commas: JSON allows no comment and no comma after the last item"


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

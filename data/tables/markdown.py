"""The tables of a Markdown page, each named by the heading above it."""

import re
from itertools import takewhile

from .table import Table

_RULE = re.compile(r"[ \t|:+]*+-[ \t|:+-]*+")
_BAR = re.compile(r"(?<!\\)\|")
_MARKUP = re.compile(r"\*\*|`|</?(?:b|strong|em|i|u)>")


def markdown_tables(source: str, lines: list[str]) -> list[Table]:
    tables = []
    heading = ""
    for at, line in enumerate(lines):
        if "|" not in line:
            if line.startswith("#") or (line.startswith("**") and line.rstrip(": ").endswith("**")):
                heading = line.strip("#*: ")
        elif at and "|" in lines[at - 1] and _RULE.fullmatch(line):
            body = takewhile(
                lambda k: "|" in lines[k] and not _RULE.fullmatch(lines[k]), range(at + 1, len(lines))
            )
            rows = [(k + 1, _cells(lines[k])) for k in body]
            tables.append(Table(source, _cells(lines[at - 1]), at, rows, part=heading, separator="|"))
    return tables


def _cells(line: str) -> list[str]:
    cells = _BAR.split(_MARKUP.sub("", line).strip().removeprefix("|").removesuffix("|"))
    return [_unemphasised(cell.strip()).replace("\\|", "|").replace("\\_", "_") for cell in cells]


def _unemphasised(cell: str) -> str:
    return cell.strip(cell[0]) if len(cell) > 2 and cell[0] == cell[-1] and cell[0] in "*_" else cell

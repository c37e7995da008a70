"""Table layout for the terminal and for notebooks. Cells are `Text`, so they are never read as markup."""

import io
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from itertools import takewhile

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, Group, JustifyMethod, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from .text import short_names, visible

# A table or a plot shows this many tasks at most, and says so. The files hold them all.
MOST_TASKS = 60
MOST_NAME_CELLS = 60
_FEWEST_NAME_CELLS = 13
_GAP_CELLS = 2  # between columns
_PRINTED_CELLS = 100
_MOST_WARNINGS = 60
_COLUMNS_OF_NAMES = ("task", "case", "sensor", "sender")
_COLUMNS_OF_WORDS = (
    *_COLUMNS_OF_NAMES,
    "profile",
    "best",
    "curve",
    "flags",
    "scheme",
    "split",
    "codec",
    "runner-up",
    "metric",
)


def table(
    title: str,
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    *,
    wraps: Collection[str] = (),
    keys: int = 0,
) -> Group:
    """A first column headed `task`, or the like, holds users' names, and gets the room that the rest leave.

    No number is ever cut. When room is short, the columns headed as in `wraps` take more lines, and then
    the last columns move to a second block below, after the first `keys` columns, or else those of words.
    """
    columns = [
        _Column(heading, cells, heading in wraps) for heading, *cells in zip(header, *rows, strict=True)
    ]
    return Group(Text(visible(title), style="bold"), _Blocks(columns, keys))


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: Sequence[str]
    wraps: bool

    @property
    def holds_names(self) -> bool:
        return self.heading in _COLUMNS_OF_NAMES

    @property
    def width(self) -> int:
        return max(map(cell_len, [*self.heading.split("\n"), *self.cells]))

    @property
    def least_width(self) -> int:
        if self.holds_names:
            return max(map(cell_len, [self.heading, *short_names(self.cells, _FEWEST_NAME_CELLS).values()]))
        return max(map(cell_len, " ".join([self.heading, *self.cells]).split())) if self.wraps else self.width


@dataclass(frozen=True)
class _Blocks:
    """Laid out only as it is printed, when the terminal's width is known."""

    columns: Sequence[_Column]
    keys: int

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        words = takewhile(lambda column: column.heading in _COLUMNS_OF_WORDS, self.columns)
        keys = list(self.columns[: self.keys] or words)
        block = list(keys)
        for column in self.columns[len(keys) :]:
            needed = sum(each.least_width + _GAP_CELLS for each in block) + column.least_width
            if needed > options.max_width and len(block) > len(keys):
                yield from (_grid(block, options.max_width), Text())
                block = list(keys)
            block.append(column)
        yield _grid(block, options.max_width)


def _grid(columns: Sequence[_Column], width: int) -> Table:
    first, *others = columns
    if first.holds_names:
        room = width - sum(_GAP_CELLS + column.width for column in others)
        labels = short_names(first.cells, min(max(room, _FEWEST_NAME_CELLS), MOST_NAME_CELLS))
        first = replace(first, cells=[labels[name] for name in first.cells])
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column in columns:
        justify: JustifyMethod = "left" if column.heading in _COLUMNS_OF_WORDS else "right"
        grid.add_column(
            Text(column.heading),
            justify=justify,
            no_wrap=not column.wraps,
            overflow="fold" if column.wraps else "ellipsis",
        )
    for row in zip(first.cells, *(column.cells for column in others), strict=True):
        grid.add_row(*map(Text, row))
    return grid


def note(text: str) -> Text:
    return Text(visible(text), style="dim")


def warnings(lines: Sequence[str]) -> list[RenderableType]:
    more = [f"There are {len(lines) - _MOST_WARNINGS:,} more warnings."] * (len(lines) > _MOST_WARNINGS)
    return [Text(visible(line), style="yellow") for line in [*lines[:_MOST_WARNINGS], *more]]


def labelled(values: Mapping[str, str]) -> list[RenderableType]:
    """A line for each value, after its name."""
    return [Text.assemble((f"{name:<16}", "bold"), value) for name, value in values.items()]


def sections(*parts: Sequence[RenderableType]) -> Group:
    """The parts that have content, with a blank line between them."""
    spaced = [item for part in parts if part for item in (Text(), *part)]
    return Group(*spaced[1:])


def as_text(report: RenderableType) -> str:
    """A report as plain text, in characters that standard output can encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    file = io.TextIOWrapper(io.BytesIO(), encoding, errors="backslashreplace")
    Console(file=file, width=_PRINTED_CELLS, color_system=None, force_jupyter=False).print(report)
    file.seek(0)
    return "\n".join(line.rstrip() for line in file)


def as_html(report: RenderableType) -> str:
    """A report that was made of the pieces above, for a notebook."""
    if isinstance(report, Group):
        return "".join(map(as_html, report.renderables))
    if isinstance(report, _Blocks):
        rows = zip(*(column.cells for column in report.columns), strict=True)
        head = "".join(
            f"<th>{_html_text(column.heading.replace(chr(10), ' '))}</th>" for column in report.columns
        )
        body = "".join(f"<tr>{''.join(f'<td>{_html_text(cell)}</td>' for cell in row)}</tr>" for row in rows)
        return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    weight = "bold" if isinstance(report, Text) and report.style == "bold" else "normal"
    return f'<div style="white-space: pre-wrap; font-weight: {weight}">{_html_text(str(report)) or " "}</div>'


def _html_text(text: str) -> str:
    # Jupyter typesets what stands between dollar signs, unless they lie in different elements.
    return escape(visible(text)).replace("$", "<span>$</span>")

"""The look of every table. Cells are `Text`, so that nothing in them is read as markup."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from .text import visible

# A table or a plot shows this many tasks at most, and says so. The files hold them all.
MOST_TASKS = 60
NAME_CELLS = 20
_MOST_WARNINGS = 60
_COLUMNS_OF_WORDS = ("task", "profile", "best", "curve", "flags", "case", "scheme", "split")


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, wraps: Collection[str] = ("task",)
) -> Group:
    """When room is short, the columns headed as in `wraps` take more lines, so that numbers stay whole."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for heading in header:
        grid.add_column(
            Text(heading),
            justify="left" if heading in _COLUMNS_OF_WORDS else "right",
            no_wrap=heading not in wraps,
            overflow="fold" if heading in wraps else "ellipsis",
        )
    for row in rows:
        grid.add_row(*map(Text, row))
    return Group(Text(visible(title), style="bold"), grid)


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

"""The look of every table. Cells are `Text`, so that nothing in them is read as markup."""

from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from .text import visible

# A table or a plot shows this many tasks at most, and says so. The files hold them all.
MOST_TASKS = 60
NAME_CELLS = 20


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, words: Collection[int] = (0,)
) -> Group:
    """Columns hold numbers, which stay whole, but for those in `words`, which wrap when room is short."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for index, heading in enumerate(header):
        wraps = index in words
        grid.add_column(
            Text(heading), justify="left" if wraps else "right", no_wrap=not wraps, overflow="fold"
        )
    for row in rows:
        grid.add_row(*map(Text, row))
    return Group(Text(visible(title), style="bold"), grid)


def note(text: str) -> Text:
    return Text(visible(text), style="dim")


def warning(text: str) -> Text:
    return Text(visible(text), style="yellow")


def sections(*parts: Sequence[RenderableType]) -> Group:
    """The parts that have content, with a blank line between them."""
    spaced = [item for part in parts if part for item in (Text(), *part)]
    return Group(*spaced[1:])

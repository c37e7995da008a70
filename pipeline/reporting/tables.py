"""The look of every table. Cells are `Text`, so that nothing in them is read as markup."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from rich import box
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from .text import short_names, visible

# A table or a plot shows this many tasks at most, and says so. The files hold them all.
MOST_TASKS = 60
MOST_NAME_CELLS = 60
_FEWEST_NAME_CELLS = 13
_GAP_CELLS = 2  # between columns
_MOST_WARNINGS = 60
_COLUMNS_OF_WORDS = ("task", "profile", "best", "curve", "flags", "case", "scheme", "split")


def table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], *, wraps: Collection[str] = ()
) -> Group:
    """A first column headed `task` or `case` holds users' names, and gets the room that the rest leave.

    When that is too little, the columns headed as in `wraps` take more lines, so that numbers stay whole.
    """
    return Group(Text(visible(title), style="bold"), _Grid(header, list(rows), wraps))


@dataclass(frozen=True)
class _Grid:
    """Laid out only as it is printed, when the terminal's width is known."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    wraps: Collection[str]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
        for heading in self.header:
            grid.add_column(
                Text(heading),
                justify="left" if heading in _COLUMNS_OF_WORDS else "right",
                no_wrap=heading not in self.wraps,
                overflow="fold" if heading in self.wraps else "ellipsis",
            )
        names = self._names(options.max_width) if self.header[0] in ("task", "case") else {}
        for first, *others in self.rows:
            grid.add_row(*map(Text, [names.get(first, first), *others]))
        yield grid

    def _names(self, width: int) -> dict[str, str]:
        _, *columns = zip(self.header, *self.rows, strict=True)
        taken = sum(_GAP_CELLS + max(map(cell_len, "\n".join(column).split("\n"))) for column in columns)
        room = min(max(width - taken, _FEWEST_NAME_CELLS), MOST_NAME_CELLS)
        return short_names((row[0] for row in self.rows), room)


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

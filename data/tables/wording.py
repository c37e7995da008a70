"""Users' words and lines, as messages quote them."""

from collections.abc import Sequence


def quoted(text: str) -> str:
    """Short, and with no control character that a terminal would obey."""
    return repr(text[:40] + ("..." if len(text) > 40 else ""))


def some(items: Sequence[object], most: int = 5) -> str:
    """The first few of a list.

    >>> some(range(1, 9))
    '1, 2, 3, 4, 5 and 3 more'
    """
    return ", ".join(map(str, items[:most])) + (
        f" and {len(items) - most:,} more" if len(items) > most else ""
    )


def lines_named(lines: Sequence[int], unit: str = "line") -> str:
    return f"{unit}{'s' if len(lines) > 1 else ''} {some(lines)}"

"""Display of results as the commands' tables, by `print` and in a notebook."""

from __future__ import annotations

import io
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import RenderableType

_WIDTH_CELLS = 100


class Printable:
    """A mixin for a result whose `_report` method returns its tables."""

    def _report(self) -> RenderableType:
        raise NotImplementedError

    def __str__(self) -> str:
        from rich.console import Console

        text = io.StringIO()
        console = Console(file=text, width=_WIDTH_CELLS, color_system=None, force_jupyter=False)
        console.print(self._report())
        return "\n".join(line.rstrip() for line in text.getvalue().splitlines())

    def _repr_html_(self) -> str:
        from .reporting.layout import as_html

        return as_html(self._report())

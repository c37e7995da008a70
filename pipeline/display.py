"""Display of results as the commands' tables, by `print` and in a notebook."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import RenderableType


class Printable:
    """A mixin for a result whose `_report` method returns its tables."""

    def _report(self) -> RenderableType:
        raise NotImplementedError

    def __str__(self) -> str:
        from .reporting.layout import as_text

        return as_text(self._report())

    def _repr_html_(self) -> str:
        from .reporting.layout import as_html

        return as_html(self._report())

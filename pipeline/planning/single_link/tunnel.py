"""Moved up one folder."""

from ..tunnel import tunnel

__all__ = ["tunnel"]

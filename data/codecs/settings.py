"""The check that every codec's settings share."""

from numbers import Real

from ..errors import DatasetError


def check_whole(setting: str, value: object, least: int, most: int) -> None:
    """YAML makes a float of `1e2`, so a whole float passes."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Real)
        or not least <= float(value) <= most
        or value % 1
    ):
        raise DatasetError(f"{setting} must be a whole number from {least} to {most:,}, not {value!r}")

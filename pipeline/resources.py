"""Finding the files that ship with the package."""

from importlib.util import find_spec
from pathlib import Path


def package_folder(name: str) -> Path:
    """The folder of `curveplan.data` or `curveplan.conf`, found without importing it."""
    spec = find_spec(f"curveplan.{name}")
    assert spec and spec.origin
    return Path(spec.origin).parent

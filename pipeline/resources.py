"""Finds the files that ship with the package, and says how to install a library that is missing."""

from importlib.util import find_spec
from pathlib import Path

# The dependencies that the light installation leaves out, by the names that are imported.
NOT_IN_LIGHT = {
    *("matplotlib", "PIL", "mlflow", "torch", "torchvision", "sklearn"),
    *("cloudpickle", "joblib", "psutil", "threadpoolctl"),
    *("cbor2", "h5py", "pooch", "pyarrow", "requests", "soundfile", "trimesh"),
}
_PACKAGES = {"PIL": "pillow", "sklearn": "scikit-learn", "torch": "torch torchvision"}


def package_folder(name: str) -> Path:
    """The folder of `curveplan.data` or `curveplan.conf`, found without importing it."""
    spec = find_spec(f"curveplan.{name}")
    assert spec and spec.origin
    return Path(spec.origin).parent


def installation_advice(error: BaseException | None) -> str | None:
    """What to install, if the error or one of its causes is that a dependency is missing."""
    while error and not isinstance(error, ModuleNotFoundError):
        error = error.__cause__
    name = str(getattr(error, "name", ""))
    if name not in NOT_IN_LIGHT:
        return None
    return (
        f"this needs {name}, which is not installed. Run `pip install .` in curveplan's source folder to "
        f"complete the installation, or `pip install {_PACKAGES.get(name, name)}` for this package alone"
    )

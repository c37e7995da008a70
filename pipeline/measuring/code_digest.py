"""A fingerprint of a model's source code, so that an edited model never reuses old measurements."""

import ast
import hashlib
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from hydra.utils import get_object


def code_digest(config: Mapping[str, object]) -> str:
    """Covers the module behind each `_target_` and the local modules that it imports.

    Comments, docstrings, layout and the files' location do not count.
    """
    code: dict[Path, str] = {}
    for target in _targets(config):
        module = sys.modules.get(getattr(get_object(target), "__module__", ""))
        file = Path(getattr(module, "__file__", None) or "")
        if module and file.suffix == ".py":
            depth = module.__name__.count(".") + (file.name == "__init__.py")
            _read_with_imports(file, file.parents[min(depth, len(file.parents) - 1)], code)
    return hashlib.sha256("\0".join(sorted(code.values())).encode()).hexdigest()


def _targets(config: object) -> Iterator[str]:
    if isinstance(config, Mapping):
        if "_target_" in config:
            yield config["_target_"]
        config = list(config.values())
    if isinstance(config, list):
        for part in config:
            yield from _targets(part)


def _read_with_imports(file: Path, import_root: Path, code: dict[Path, str]) -> None:
    if file in code or not file.is_file():
        return
    tree = ast.parse(file.read_bytes())
    for node in ast.walk(tree):
        documented = ast.Module | ast.ClassDef | ast.FunctionDef
        if isinstance(node, documented) and ast.get_docstring(node) is not None:
            del node.body[0]
    code[file] = ast.unparse(tree)
    for imported in _imported_paths(tree, file, import_root):
        _read_with_imports(imported.with_name(f"{imported.name}.py"), import_root, code)
        _read_with_imports(imported / "__init__.py", import_root, code)


def _imported_paths(tree: ast.Module, file: Path, import_root: Path) -> Iterator[Path]:
    # From an installed library, absolute imports would lead through every other one.
    installed = import_root.name in ("site-packages", "dist-packages")
    for node in ast.walk(tree):
        if isinstance(node, ast.Import) and not installed:
            yield from (import_root.joinpath(*alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.level or not installed):
            base = file.parents[node.level - 1] if node.level else import_root
            package = base.joinpath(*(node.module or "").split("."))
            yield from (package, *(package / alias.name for alias in node.names))

"""Hashes of code and data, so that an edited model or data set never reuses old measurements.

Our own models and codecs count by their `version`. Anyone else's count by their source: the module
behind each `_target_` and the local modules that it imports, but not comments, layout or location.
"""

import ast
import hashlib
import json
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..data.dataset import is_table

_BUILT_IN = ("curveplan.models.", "curveplan.data.")
_FILES_KEPT = 256


def fingerprint(part: object) -> str:
    """Hash the code behind a config, or the class and state of an object."""
    if isinstance(part, Mapping):
        return code_digest(part)
    import joblib

    try:
        return str(joblib.hash(part))
    except Exception:  # pickling fails in all sorts of ways, on a lambda for one
        return str(joblib.hash(re.sub(r" at 0x\w+", "", repr(part))))


def data_digest(dataset: Any) -> str:
    """Hash a data set's content, so that one that has only moved keeps its measurements."""
    digest = hashlib.sha256()
    for part in (dataset.train_x, dataset.train_y, dataset.test_x, dataset.test_y):
        columns = [part]
        if is_table(part):
            columns = [np.array(list(map(str, part.columns))), *(np.asarray(c) for _, c in part.items())]
        for column in columns:
            # An array of objects holds addresses, not content.
            array = np.ascontiguousarray(column.astype(str) if column.dtype == object else column)
            digest.update(f"{array.dtype}{array.shape}".encode())
            digest.update(array.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


def code_digest(config: Mapping[str, object]) -> str:
    """Hash the code behind a config. The result is the same on every version of Python."""
    built_in, sources = _code_of(config)
    return _digest([*built_in, *(_normalized_source(source, _portable_dump) for source in sources)])


def first_code_digest(config: Mapping[str, object]) -> str:
    """Compute the hash as curveplan 0.1.0 did on this Python, to recognise the rows that it stored."""
    built_in, sources = _code_of(config)
    return _digest([_normalized_source(source, ast.unparse) for source in (*built_in, *sources)])


def _digest(texts: list[str]) -> str:
    return hashlib.sha256("\0".join(sorted(texts)).encode()).hexdigest()


def _code_of(config: Mapping[str, object]) -> tuple[set[str], list[bytes]]:
    """Return the texts that represent built-in code, and the source files of all other code."""
    from hydra.utils import get_object

    built_in: set[str] = set()
    sources: dict[Path, bytes] = {}
    for target in map(get_object, _targets(config)):
        module = sys.modules.get(getattr(target, "__module__", ""))
        file = Path(getattr(module, "__file__", None) or "")
        if module and module.__name__.startswith(_BUILT_IN):
            built_in.update(_version_texts(target.__name__, getattr(target, "version", 1)))
        elif module and file.suffix == ".py":
            depth = module.__name__.count(".") + (file.name == "__init__.py")
            _read_with_imports(file, file.parents[min(depth, len(file.parents) - 1)], sources)
    for name in {name for source in sources.values() for name in _imported_models(source)}:
        # Version 1 adds nothing here, since 0.1.0 did not follow a user's imports into our models.
        if (version := getattr(get_object(f"curveplan.models.{name}"), "version", 1)) != 1:
            built_in.update(_version_texts(name, version))
    return built_in, list(sources.values())


def _version_texts(name: str, version: int) -> list[str]:
    """0.1.0 hashed our source together with the user's, so a model's version 1 stands for that very text."""
    first = _version_one()
    if version == 1 and name in first["modules_of"]:
        return [first["text_of"][module] for module in first["modules_of"][name]]
    return [f"{name}.version = {version!r}"]


@cache
def _version_one() -> Any:
    return json.loads(Path(__file__).with_name("version_one.json").read_bytes())


def _targets(config: object) -> Iterator[str]:
    if isinstance(config, Mapping):
        if "_target_" in config:
            yield config["_target_"]
        config = list(config.values())
    if isinstance(config, list):
        for part in config:
            yield from _targets(part)


@lru_cache(_FILES_KEPT)
def _normalized_source(source: str | bytes, dump: Callable[[ast.AST], str]) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        documented = ast.Module | ast.ClassDef | ast.FunctionDef
        if isinstance(node, documented) and ast.get_docstring(node) is not None:
            del node.body[0]
    return dump(tree)


def _portable_dump(node: object) -> str:
    """The syntax tree as text. `ast.dump` and `ast.unparse` both change from one Python to the next.

    A later Python's new fields are empty in code that an earlier one can run, so empty fields are left out.

    >>> _portable_dump(ast.parse("f(1)", mode="eval").body)
    "Call(args=[Constant(1)],func=Name(ctx=Load(),id='f'))"
    """
    if isinstance(node, list):
        return f"[{','.join(map(_portable_dump, node))}]"
    if isinstance(node, ast.Constant):
        return f"Constant({node.value!a})"
    if isinstance(node, ast.JoinedStr):
        # Pythons differ in where they cut an f-string's text into pieces.
        pieces = (
            ascii(part.value)[1:-1] if isinstance(part, ast.Constant) else f"\1{_portable_dump(part)}\1"
            for part in node.values
        )
        return f"JoinedStr({''.join(pieces)})"
    if not isinstance(node, ast.AST):
        return ascii(node)
    fields = sorted((name, value) for name, value in ast.iter_fields(node) if value not in (None, []))
    return f"{type(node).__name__}({','.join(f'{name}={_portable_dump(value)}' for name, value in fields)})"


def _read_with_imports(file: Path, import_root: Path, sources: dict[Path, bytes]) -> None:
    if file in sources or not file.is_file():
        return
    sources[file] = file.read_bytes()
    for imported in _imported_paths(sources[file], file, import_root):
        _read_with_imports(imported.with_name(f"{imported.name}.py"), import_root, sources)
        _read_with_imports(imported / "__init__.py", import_root, sources)


def _imported_paths(source: bytes, file: Path, import_root: Path) -> Iterator[Path]:
    # From an installed library, absolute imports would lead through every other one.
    installed = import_root.name in ("site-packages", "dist-packages")
    for node in _imports(source):
        if isinstance(node, ast.Import) and not installed:
            yield from (import_root.joinpath(*alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (node.level or not installed):
            base = file.parents[node.level - 1] if node.level else import_root
            package = base.joinpath(*(node.module or "").split("."))
            yield from (package, *(package / alias.name for alias in node.names))


def _imported_models(source: bytes) -> Iterator[str]:
    for node in _imports(source):
        if isinstance(node, ast.ImportFrom) and node.module == "curveplan.models":
            yield from (alias.name for alias in node.names if alias.name != "*")


@lru_cache(_FILES_KEPT)
def _imports(source: bytes) -> list[ast.Import | ast.ImportFrom]:
    return [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import | ast.ImportFrom)]

"""Finding the samples in a folder that has a subfolder for each class."""

import logging
import unicodedata
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np
from numpy.typing import NDArray

from .dataset import Labels
from .errors import DatasetError, file_errors
from .splitting import number_and_split

_logger = logging.getLogger(__name__)

Entry = Path | zipfile.Path

_SYSTEM_FILES = {
    "__macosx",
    "__pycache__",
    "thumbs.db",
    "desktop.ini",
    "@eadir",
    "$recycle.bin",
    "lost+found",
}
_TRAIN_NAMES = ("train", "training")
_TEST_NAMES = ("test", "testing", "val", "valid", "validation")  # in order of preference


@dataclass(frozen=True)
class Listing:
    files: list[Entry]
    labels: Labels
    in_test: NDArray[np.bool_]


def suffix_of(entry: Entry) -> str:
    return PurePosixPath(entry.name).suffix.lower()


def visible_entries(folder: Entry) -> list[Entry]:
    """A folder's entries without what operating systems leave, in the same order everywhere."""
    entries = [
        e for e in folder.iterdir() if not e.name.startswith(".") and e.name.lower() not in _SYSTEM_FILES
    ]
    return sorted(entries, key=_portable_name)


def list_samples(folder: Entry, suffixes: tuple[str, ...], test_fraction: float) -> Listing:
    """The files under `CLASS/`, `SPLIT/CLASS/` or `CLASS/SPLIT/`, each at any depth."""
    files: list[Entry] = []
    names, in_test = [], []
    with file_errors(folder, "it must be a readable folder with a subfolder for each class"):
        for name, is_test, class_folder in _class_folders(folder):
            samples = [file for file in _walk(class_folder) if suffix_of(file) in suffixes]
            if not samples and not is_test:
                raise DatasetError(
                    f"{class_folder} has no {' '.join(suffixes)} files; add some, or remove it"
                )
            files += samples
            names += [name] * len(samples)
            in_test += [is_test] * len(samples)
        used = set(map(str, files))
        unused = [file for file in _walk(folder) if str(file) not in used]
    if unused:
        _logger.info(
            f"Not using {len(unused):,} file(s), such as {unused[0]}: they are of another kind, "
            "outside the class folders, or in a third split"
        )
    given_split = np.array(in_test) if any(in_test) else None
    return Listing(files, *number_and_split(folder, np.array(names), given_split, test_fraction))


def _class_folders(folder: Entry) -> list[tuple[str, bool, Entry]]:
    """Class name, whether these are test samples, and the folder that holds them."""
    if splits := _splits(folder):
        return [(_portable_name(c), is_test, c) for is_test, split in splits for c in _classes(split)]
    classes = _classes(folder)
    if len(classes) == 1 and classes[0].name == folder.name:  # Windows unpacks x.zip to x/x
        return _class_folders(classes[0])
    class_splits = [(c, _splits(c)) for c in classes]
    unsplit = [c for c, splits in class_splits if not splits]
    if len(unsplit) == len(classes):
        return [(_portable_name(c), False, c) for c in classes]
    if unsplit:
        raise DatasetError(f"{unsplit[0]} has no train folder, as other classes do; lay all out alike")
    return [(_portable_name(c), is_test, split) for c, splits in class_splits for is_test, split in splits]


def _subfolders(folder: Entry) -> list[Entry]:
    return [entry for entry in visible_entries(folder) if entry.is_dir()]


def _classes(folder: Entry) -> list[Entry]:
    if not (classes := _subfolders(folder)):
        raise DatasetError(f"{folder} has no subfolders; put each class's files in a folder of its name")
    return classes


def _splits(folder: Entry) -> list[tuple[bool, Entry]]:
    by_name = {entry.name.lower(): entry for entry in _subfolders(folder)}
    train = [by_name[name] for name in _TRAIN_NAMES if name in by_name][:1]
    test = [by_name[name] for name in _TEST_NAMES if name in by_name][:1]
    # Beside `car` and `plane`, a `train` full of files is a class.
    if not train or not (test or len(by_name) == 1 or _subfolders(train[0])):
        return []
    return [(False, train[0])] + [(True, entry) for entry in test]


def _walk(folder: Entry, above: frozenset[Path] = frozenset()) -> Iterator[Entry]:
    if isinstance(folder, Path):
        if folder.resolve() in above:
            raise DatasetError(f"{folder} links back to a folder that contains it; remove the link")
        above |= {folder.resolve()}
    for entry in visible_entries(folder):
        yield from _walk(entry, above) if entry.is_dir() else [entry]


def _portable_name(entry: Entry) -> str:
    return unicodedata.normalize("NFC", entry.name)  # macOS stores accents apart from their letters

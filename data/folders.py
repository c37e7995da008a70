"""Finding data files in folders, with the class, group and split that their paths give."""

import logging
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from .errors import DatasetError, file_errors
from .splitting import Split, label_and_split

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
SPLIT_NAMES = frozenset({*_TRAIN_NAMES, *_TEST_NAMES})
MAX_FILES = 1_000_000
# Speech Commands keeps noise to mix into its clips beside its classes.
_DOCUMENT = re.compile(
    r"(^|/)((read.?me|licen[cs]e|copying|citation|changelog)[^/]*$|_background_noise_/)|(about|manual)\.txt$"
    r"|\.(md|rst|pdf|docx?|html?|png|jpe?g|gif|svg|zip|gz|xz|py|ipynb|m|r|sh|ya?ml|arff|names|labels)$",
    re.IGNORECASE,
)


def suffix_of(entry: Entry) -> str:
    return PurePosixPath(entry.name).suffix.lower()


def visible_entries(folder: Entry) -> list[Entry]:
    """List a folder without its hidden and system files, in the same order on every platform."""
    entries = [
        e for e in folder.iterdir() if not e.name.startswith(".") and e.name.lower() not in _SYSTEM_FILES
    ]
    return sorted(entries, key=_portable_name)


def list_samples(folder: Entry, suffixes: tuple[str, ...], test_fraction: float) -> tuple[list[Entry], Split]:
    """List and split the files under `CLASS/`, `SPLIT/CLASS/` or `CLASS/SPLIT/`, at any depth."""
    files: list[Entry] = []
    names, in_test = [], []
    with file_errors(folder, "it must be a readable folder with a subfolder for each class"):
        _refuse_detection_data(folder)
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
    return files, label_and_split(folder, np.array(names), test_fraction, in_test=given_split)


def find_files(path: Path, pattern: str | None) -> dict[Path, dict[str, str]]:
    """List the files under `path` that match `pattern`, each with what `{label}` and `{group}` captured.

    Without a pattern, documents such as a README are left out. Numbers in names sort by their value.
    """
    folder, matcher = path if path.is_dir() else path.parent, path_matcher(pattern or "**/*")
    found = {}
    with file_errors(path, "it must be a readable file or folder"):
        for count, file in enumerate(_walk(path) if path.is_dir() else [path]):
            if count == MAX_FILES:
                raise DatasetError(
                    f"{path} holds more than the limit of {MAX_FILES:,} files; name a subfolder"
                )
            name = unicodedata.normalize("NFC", Path(str(file)).relative_to(folder).as_posix())
            is_document = not pattern and path.is_dir() and _DOCUMENT.search(name)
            if (match := matcher.fullmatch(name)) and not is_document:
                found[Path(str(file))] = match.groupdict()
    if not found:
        wanted = f"no file that matches {pattern!r}" if pattern else "no data files"
        example = next((Path(str(file)).relative_to(folder).as_posix() for file in _walk(folder)), None)
        raise DatasetError(
            f"{path} has {wanted}; " + (f"it has files such as {example!r}" if example else "add some")
        )
    return dict(
        sorted(found.items(), key=lambda item: re.sub(r"\d+", lambda n: n[0].zfill(20), item[0].as_posix()))
    )


def path_matcher(pattern: object) -> re.Pattern[str]:
    """Translate a glob pattern with `{label}` and `{group}` into a regular expression.

    >>> path_matcher("**/{label}_{group}_[0-4].wav").fullmatch("a/b/7_theo_3.wav").groupdict()
    {'label': '7', 'group': 'theo'}
    """
    text = unicodedata.normalize("NFC", str(pattern)).replace("\\", "/").removeprefix("./")
    expression = ""
    for token in re.findall(r"\*\*/|\*+|\{[^{}]*\}|\[[^]]+\]|.", text):
        if token in ("{label}", "{group}"):
            name = token[1:-1]
            expression += f"(?P={name})" if f"<{name}>" in expression else f"(?P<{name}>[^/]+?)"
        elif token[0] == "{" and token[1:]:
            raise DatasetError(
                f"the pattern {text!r} has {token}; only {{label}} and {{group}} capture, so write *"
            )
        elif token[0] == "[" and token[1:]:
            expression += token.replace("[!", "[^")
        else:
            wildcards = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*", "?": "[^/]"}
            expression += wildcards.get(token, re.escape(token))
    with file_errors(f"the pattern {text!r}", "correct it"):
        return re.compile(expression, re.IGNORECASE)


def given_test_files(folder: Path, files: Sequence[Path], test: str | None) -> dict[Path, bool] | None:
    """Say which files are the owners' test set: those that match `test`, or whose path says so.

    A path says so with a word such as `train` or `test`. Files of a third split are left out of the result.
    """
    names = {file: file.relative_to(folder).as_posix() for file in files}
    if test is not None:
        matcher = path_matcher(f"**/{test}")
        in_test = {file: bool(matcher.fullmatch(name)) for file, name in names.items()}
        if len(set(in_test.values())) == 1:
            raise DatasetError(
                f"{folder}: test must match some of the files but not all, and {test!r} does not"
            )
        return in_test
    in_folder, in_name = (
        {
            file: set(re.split(r"[\W_]+", name.lower().rpartition("/")[part])) & SPLIT_NAMES
            for file, name in names.items()
        }
        for part in (0, 2)
    )
    words = {file: in_folder[file] or in_name[file] for file in files}
    test_name = next((name for name in _TEST_NAMES if any(name in each for each in words.values())), None)
    in_test = {f: test_name in each for f, each in words.items() if each & {*_TRAIN_NAMES, test_name}}
    if not all(words.values()) or len(set(in_test.values())) < 2:
        return None
    if len(in_test) < len(files):
        _logger.info(f"{folder}: not using {len(files) - len(in_test):,} file(s) of a third split.")
    return in_test


def _refuse_detection_data(folder: Entry) -> None:
    for level in (folder, *(split for _, split in _splits(folder))):
        names = {entry.name.lower() for entry in _subfolders(level)}
        if names & {"images", "jpegimages"} and names & {"labels", "annotations"}:
            raise DatasetError(
                f"{folder} is an object detection data set, which has no class for each image; train your "
                "detector on subsets, and give the sizes and scores to `curveplan fit measurements=FILE`"
            )


def _class_folders(folder: Entry) -> list[tuple[str, bool, Entry]]:
    """List each folder of samples with its class name and whether it belongs to the test set."""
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

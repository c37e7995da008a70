"""Readers for sensor recordings: delimited text, Parquet, audio, UCR/UEA, UCI HAR and Edge Impulse files."""

import io
import json
import logging
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dataset import MAX_SIGNAL_CHANNELS
from .errors import DatasetError, file_errors
from .splitting import group_column
from .tables.numerals import floats_in
from .tables.reader import PARQUET_MARK, delimited_table, parquet_frame
from .tables.table import NO_VALUE, Table, column_named, find_column, has_number, quoted, some
from .tables.text import as_text, read_bytes
from .tables.times import is_counter, is_time, parse_dates, time_unit_s
from .tabular import Names, find_columns

_logger = logging.getLogger(__name__)

MAX_FILE_BYTES = 2**30
AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".mp3", ".aif", ".aiff")
_AUDIO_BITS = {
    "PCM_S8": 8,
    "PCM_U8": 8,
    "ULAW": 8,
    "ALAW": 8,
    "PCM_24": 24,
    "PCM_32": 32,
    "FLOAT": 32,
    "DOUBLE": 32,
}
_ARCHIVE_FILE = re.compile(r"(.+)_(TRAIN|TEST)(\.ts|\.tsv|\.txt|\.csv|)")
# Never channels by default, since they would give the answer away.
_LABEL_NAMES = ("label", "class", "activity", "target")
_TOTALS = ("total", "totals", "grand total", "sum", "mean", "average")

Columns = dict[str, NDArray[Any]]


@dataclass
class Recording:
    """One continuous series of measurements."""

    file: Path
    values: NDArray[Any]  # of shape (steps, channels)
    label: Any = None  # one for the whole recording, or an array with one for each step
    group: str | None = None
    rate_hz: float | None = None
    times_s: NDArray[np.float64] | None = None
    bits_per_step: int | None = None  # where the format states it

    def at(self, rows: Any) -> "Recording":
        """Select steps, with their labels and times."""
        label = self.label[rows] if isinstance(self.label, np.ndarray) else self.label
        times_s = None if self.times_s is None else self.times_s[rows]
        return replace(self, values=self.values[rows], label=label, times_s=times_s)


class _Roles(NamedTuple):
    """The name of the column that has each role, or "" if none has."""

    target: str
    time: str
    group: str
    channels: list[str]


def read_audio(file: Path, max_values: int) -> Recording:
    import soundfile

    with file_errors(file, "save it again as WAV, or remove it"), soundfile.SoundFile(file) as sound:
        if sound.frames * sound.channels > max_values:
            raise DatasetError(f"{file} holds more than the limit of {max_values:,} values; cut it")
        bits = _AUDIO_BITS.get(sound.subtype, 16) * sound.channels
        values = sound.read(dtype="float32", always_2d=True)
        return Recording(file, values, rate_hz=sound.samplerate, bits_per_step=bits)


def archive_files(path: Path, files: Sequence[Path]) -> list[Path]:
    """Find the NAME_TRAIN and NAME_TEST files of a UCR/UEA problem, in the best format that is there."""
    if path.is_file() and _ARCHIVE_FILE.fullmatch(path.name):
        names = (re.sub(r"_(TRAIN|TEST)(?=\.|$)", part, path.name) for part in ("_TRAIN", "_TEST"))
        return [file for file in map(path.with_name, names) if file.is_file()]
    for suffix in (".ts", ".tsv", ".txt", ".csv", ""):
        found = {
            f: match[1] for f in files if (match := _ARCHIVE_FILE.fullmatch(f.name)) and match[3] == suffix
        }
        found = {file: name for file, name in found.items() if name == path.name} or found
        if len(problems := sorted(set(found.values()))) > 1:
            raise DatasetError(
                f"{path} holds several data sets ({some(problems)}); give the path of one _TRAIN file"
            )
        if found:
            return list(found)
    is_one_table = len(files) == 1 and files[0].suffix == ".tsv"
    return [file for file in files if file.suffix == ".ts" or is_one_table]


def read_archive_file(file: Path) -> Iterator[Recording]:
    """Read a file with one series on each line: `CHANNEL:CHANNEL:LABEL` in .ts, or else the label first."""
    text = as_text(file, read_bytes(file, MAX_FILE_BYTES), None, None)
    if file.suffix == ".ts" and not re.search(r"(?im)^@(class|target)label\s+true", text):
        raise DatasetError(f"{file} has no labels; its header needs @classLabel true, or @targetLabel true")
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line[0] in "@#%":
            continue
        with file_errors(f"{file}, line {number}", "each line must hold one series and its label"):
            if file.suffix == ".ts":
                *channels, label = re.sub(r"\([^()]*,([^(),]*)\)", r"\1", line).split(":")  # (time,value)
            else:
                label, *channels = re.split(r"[\s,]+", line, maxsplit=1)
            series = [
                np.array(each.replace("?", "nan").replace(",", " ").split(), float) for each in channels
            ]
            values = np.full((max(map(len, series)), len(series)), np.nan)
            for channel, each in zip(values.T, series, strict=True):
                channel[: len(each)] = each
            steps = np.flatnonzero(np.isfinite(values).any(axis=1)).max() + 1  # short series end in NaN
        yield Recording(file, values[:steps], label.strip())


def is_inertial_label_file(file: Path) -> bool:
    return bool(re.fullmatch(r"y_\w+\.txt", file.name)) and file.with_name("Inertial Signals").is_dir()


def read_inertial_signals(label_file: Path) -> Iterator[Recording]:
    """Read one split of UCI HAR, which has a file for each channel with one window on each line."""
    with file_errors(label_file.parent, "unpack the data set again"):
        channels = sorted(label_file.parent.glob("Inertial Signals/[!.]*.txt"))
        texts = (as_text(file, read_bytes(file, MAX_FILE_BYTES), None, None) for file in channels)
        windows = np.stack([np.loadtxt(io.StringIO(text), ndmin=2) for text in texts], axis=2)
        subjects = label_file.with_name(label_file.name.replace("y_", "subject_")).read_text().split()
        for values, label, subject in zip(windows, label_file.read_text().split(), subjects, strict=True):
            yield Recording(label_file, values, label, subject)


def edge_impulse_labels(folder: Path) -> dict[Path, Any]:
    """Read the `info.labels` files of an Edge Impulse export: each file's label, or its labelled ranges."""
    labels = {}
    for listing in (*folder.glob("info.labels"), *folder.glob("*/info.labels")):
        with file_errors(listing, "export the data again, or delete this file to take labels from the names"):
            for entry in json.loads(read_bytes(listing, MAX_FILE_BYTES))["files"]:
                label = entry["label"]
                labels[listing.parent / entry["path"]] = label.get("label", label.get("labels"))
    return labels


@dataclass
class ColumnReader:
    """Reads files that have a row for each step, and picks the same columns from all of them."""

    target: str | int | None
    time: str | int | None
    groups: str | int | None
    features: Names | None
    rate_hz: float | None
    encoding: str | None
    notes: list[str] = field(default_factory=list)
    _stated: dict[Path, dict[str, Any]] = field(default_factory=dict)  # a file's own rate and bits
    _layouts: dict[str, Table | None] = field(default_factory=dict)

    def read(self, file: Path) -> Columns:
        content = read_bytes(file, MAX_FILE_BYTES)
        if content.startswith(PARQUET_MARK):
            frame = parquet_frame(str(file), content, MAX_FILE_BYTES // 4)
            return {str(name): column.to_numpy() for name, column in frame.items()}
        if file.suffix == ".cbor":
            import cbor2

            return self._read_edge_impulse(file, lambda: cbor2.load(io.BytesIO(content)))
        text = as_text(file, content, self.encoding, self.notes)
        if file.suffix == ".json" or re.match(r"\s*\{", text):
            return self._read_edge_impulse(file, lambda: json.loads(text))
        return self._read_text(file, text)

    def _read_edge_impulse(self, file: Path, parse: Callable[[], Any]) -> Columns:
        with file_errors(file, "it must be an Edge Impulse sample, with interval_ms, sensors and values"):
            if not isinstance(sample := parse(), dict) or not (payload := sample.get("payload")):
                return {}
            self._stated[file] = {"rate_hz": 1000 / payload["interval_ms"]}
            values = np.array(payload["values"], float).reshape(-1, len(payload["sensors"]))
            if all(sensor.get("units") == "wav" for sensor in payload["sensors"]):
                self._stated[file]["bits_per_step"] = 16 * values.shape[1]
                values /= 2**15  # audio is stored as 16-bit integers
            return {sensor["name"]: values[:, at] for at, sensor in enumerate(payload["sensors"])}

    def _read_text(self, file: Path, text: str) -> Columns:
        import pandas as pd

        # WISDM ends each record with a semicolon.
        if re.match(r"\s*([^;,\n]*,){2,}[^;\n]*;[ \t]*(\n|$)", text):
            text = re.sub(r",?;\s*", "\n", text)
        head = text.split("\n", 200)[:200]
        # Detecting the layout costs more than parsing a short file, so files that start alike share one.
        key = re.sub(r"[-+\d]+", "0", "\n".join(head[:4]))
        if not (layout := self._layouts.get(key)) or layout.line > 1:
            layout = self._layouts[key] = self._layout(file, head)
        if not layout:
            return {}
        remedy = "give every row the same columns, or leave the file out with pattern"
        with (
            file_errors(file, remedy),
            warnings.catch_warnings(action="error", category=pd.errors.ParserWarning),
        ):
            frame = pd.read_csv(
                io.StringIO(text),
                sep=r"\s+" if layout.separator == " " else layout.separator,
                skiprows=layout.line,
                names=range(len(layout.header) + 1),  # rows may end in a separator
                index_col=False,
                skipinitialspace=True,
                decimal=layout.point,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
            )
        *columns, beyond = (column.to_numpy() for _, column in frame.items())
        if (is_long := ~pd.isna(beyond)).any():
            raise DatasetError(f"{file}, row {is_long.argmax() + 1} has more cells than the first; {remedy}")
        names = [
            n if n and layout.header.count(n) == 1 else f"column {at + 1}"
            for at, n in enumerate(layout.header)
        ]
        return self._with_numbers(file, dict(zip(names, columns, strict=True)), layout.point)

    def _layout(self, file: Path, head: list[str]) -> Table | None:
        """Find the separator, the column names and the number of lines above the first row of values."""
        named = [name for name in (self.target, self.time) if isinstance(name, str) and not name.isdigit()]
        table = delimited_table(str(file), head, lambda row: any(find_column(row, name) for name in named))
        if table:
            table.find_point()
            is_named = any(find_column(table.header, name) for name in named)
            # pandas heads an array's columns 0, 1, 2, after an empty cell if it writes the index too.
            names = [name for name in table.header if name]
            is_numbering = names == list(map(str, range(len(names)))) and (
                not table.header[0] or (len(names) > 1 and "." in "".join(head[table.line :][:3]))
            )
            if has_number(table.header) and not is_named and not is_numbering:
                table.take_header_as_row()
                table.line -= 1
        return table

    def _with_numbers(self, file: Path, columns: Columns, point: str) -> Columns:
        """Parse the columns that are mostly numbers, and drop rows with none, such as a row of units."""
        import pandas as pd

        cells, parsed = {}, {}
        for name in [name for name, column in columns.items() if column.dtype == object]:
            cells[name] = texts = pd.Series(columns[name]).fillna("").astype(str).str.strip()
            distinct, inverse = np.unique(texts.to_numpy(str), return_inverse=True)
            numbers = floats_in(distinct.tolist(), point)[inverse]
            is_empty = np.isin(np.char.lower(distinct), [*NO_VALUE - {"none"}, "?"])[inverse]
            if np.isfinite(numbers).sum() > (~is_empty).sum() / 2:
                parsed[name] = np.isnan(numbers) & ~is_empty
            columns[name] = numbers if name in parsed else np.where(is_empty, "", distinct[inverse])
        numeric = [column for column in columns.values() if column.dtype.kind in "iuf"]
        if not cells or not numeric:
            return {} if cells else columns
        has_values = np.asarray(np.isfinite(numeric).any(axis=0))
        for texts in cells.values():
            if (last := texts.iloc[-1]).lower() in _TOTALS and (texts == last).sum() == 1:
                self.notes.append(f"{file}: the last row, {quoted(last)}, is left out as a row of totals.")
                has_values[-1] = False
        for name, is_word in parsed.items():
            if (is_word & has_values).any():
                row = int((is_word & has_values).argmax())
                raise DatasetError(
                    f"{file}, row {row + 1}: {quoted(cells[name][row])} is not a number, as the rest of "
                    f"{quoted(name)} is; correct it, or leave the cell empty"
                )
        return {name: column[has_values] for name, column in columns.items()}

    def recordings(self, tables: Mapping[Path, Columns], *, may_skip: bool) -> Iterator[Recording]:
        """Pick the columns in the longest files of the commonest layout, and take those from every file."""
        rows = {file: len(next(iter(columns.values()), ())) for file, columns in tables.items()}
        layouts: Counter[tuple[str, ...]] = Counter()
        for file, columns in tables.items():
            layouts[tuple(columns)] += rows[file]
        header = list(layouts.most_common(1)[0][0])
        first, *alike = sorted(
            (f for f in tables if list(tables[f]) == header), key=rows.__getitem__, reverse=True
        )
        if not rows[first]:
            raise DatasetError(f"{first} holds no rows of numbers; choose the recordings with pattern")
        roles = self._pick_columns(str(first), [tables[f] for f in (first, *alike[:20])])
        target, time, group, channels = roles
        unit_s = 1.0
        if time and tables[first][time].dtype.kind in "iuf":
            unit_s = time_unit_s(time, tables[first][time].astype(float), self.rate_hz)
        skipped = []
        for file, columns in tables.items():
            if len(columns) == len(header) and (_is_unnamed(columns) or _is_unnamed(header)):
                columns = dict(zip(header, columns.values(), strict=True))
            lacking = [name for name in (target, time, group, *channels) if name and name not in columns]
            if not rows[file] or (may_skip and not set(channels) & set(columns)):
                skipped.append(file)
            elif lacking or (_is_unnamed(header) and len(columns) != len(header)):
                raise DatasetError(
                    f"{file} has the columns {some(list(columns))}, but {first} has {some(header)}; "
                    "give them the same columns, or choose the files with pattern"
                )
            else:
                with file_errors(file, "its columns must hold numbers and times, as in the other files"):
                    yield from self._recordings_in(file, columns, roles, unit_s)
        if skipped:
            self.notes.append(
                f"Not using {len(skipped):,} file(s) with no such values, such as {skipped[0]}."
            )

    def _pick_columns(self, source: str, examples: Sequence[Columns]) -> _Roles:
        """Find the target, time and group columns and the channels."""
        columns, header = examples[0], list(examples[0])
        series = [name for name in header if _holds_arrays(columns[name])]

        def in_most(test: Callable[[str, NDArray[Any]], bool], name: str) -> bool:
            """A measurement may rise throughout one file, but a clock or a counter does in nearly all."""
            return bool(np.mean([test(name, each[name]) for each in examples]) > 0.8)

        target, time, group = (
            "" if wanted is None else header[column_named(source, header, wanted, setting)]
            for setting, wanted in (("target", self.target), ("time", self.time), ("groups", self.groups))
        )
        group = group or group_column([name for name in header if name != target])
        others = [name for name in header if name not in (target, time, group)]
        clocks = [n for n in others if n not in series and in_most(is_time, n)]
        time = time or max(clocks, key=lambda name: len(np.unique(columns[name])), default="")
        if self.features is not None:
            channels = [header[at] for at in find_columns(source, header, self.features, "features")]
            if target in channels:
                raise DatasetError(f"{source}: the target is also among the features; remove it there")
            return _Roles(target, time, group, channels)
        numeric = [n for n in others if columns[n].dtype.kind in "biuf" or n in series]
        channels = [
            name
            for name in numeric
            if name not in clocks
            and name.lower() not in _LABEL_NAMES
            and not (len(header) > 1 and in_most(is_counter, name))
            and (name in series or np.isfinite(columns[name]).any())
        ]
        if not channels:
            raise DatasetError(f"{source} has no column of measurements; list them as features")
        self.notes.append(f"The channels are {some(list(map(quoted, channels)), 12)}.")
        if unused := [quoted(name) for name in others if name not in (*channels, time)]:
            self.notes.append(
                f"Left out as times, counters, labels or text: {some(unused)}. To keep one, set features."
            )
        return _Roles(target, time, group, channels)

    def _recordings_in(
        self, file: Path, columns: Columns, roles: _Roles, unit_s: float
    ) -> Iterator[Recording]:
        """Yield a recording for each group, or for each row if its cells hold whole series."""
        import pandas as pd

        target, time, group, channels = roles
        count = len(columns[channels[0]])
        groups = columns[group].astype(str) if group else np.full(count, "")
        if _holds_arrays(columns[channels[0]]):
            for row in range(count):
                values = np.column_stack([np.vstack(columns[name][row]) for name in channels]).astype(float)
                yield Recording(file, values, columns[target][row] if target else None, groups[row] or None)
            return
        values, times_s = np.column_stack([columns[name] for name in channels]).astype(float), None
        if time:
            stamps = columns[time]
            times_s = stamps * unit_s if stamps.dtype.kind in "iuf" else parse_dates(stamps)
            if times_s is None:
                raise ValueError(f"{quoted(time)} holds neither numbers nor dates")
        if count == 1 and len(channels) > MAX_SIGNAL_CHANNELS and _is_unnamed(channels) and not target:
            yield Recording(file, values.T)  # one channel, written on a single line
            return
        whole = Recording(file, values, columns.get(target), times_s=times_s, **self._stated.get(file, {}))
        for name, rows in pd.Series(groups).groupby(groups, sort=False).indices.items():
            ordered = rows if times_s is None else rows[_chronological(times_s[rows])]
            yield replace(whole.at(ordered), group=str(name) or None)


def _chronological(times_s: NDArray[np.float64]) -> NDArray[np.intp]:
    """Order rows that are shuffled or newest first. A clock that only restarts now and then is kept."""
    rows, steps = np.arange(len(times_s)), np.diff(times_s)
    if (steps < 0).sum() <= max(2, (steps > 0).sum() / 2):
        return rows
    return np.lexsort((-rows, times_s))


def _is_unnamed(names: Sequence[str] | Columns) -> bool:
    return all(re.fullmatch(r"column \d+", name) for name in names)


def _holds_arrays(column: NDArray[Any]) -> bool:
    return column.dtype == object and isinstance(column[0], np.ndarray)

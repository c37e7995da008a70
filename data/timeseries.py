"""The `signals` loader: from recordings to labelled windows of one shape and rate, split without leakage."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, compress, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .dataset import Dataset, grid_step, has_fractions, sensor_bits
from .errors import DatasetError, file_errors, positive_number, whole_number
from .folders import SPLIT_NAMES, find_files, given_test_files
from .progress import Progress
from .recordings import (
    AUDIO_SUFFIXES,
    ColumnReader,
    Recording,
    archive_files,
    edge_impulse_labels,
    is_inertial_label_file,
    read_archive_file,
    read_audio,
    read_inertial_signals,
)
from .splitting import (
    TEST_FRACTION,
    Mask,
    Split,
    choose_split,
    existing_path,
    label_and_split,
    merge_spellings,
)
from .tables.numerals import floats_in
from .tables.table import quoted, some
from .tables.times import UNITS_S
from .tabular import Names

_logger = logging.getLogger(__name__)

MAX_VALUES = 2**31
_RATE_TOLERANCE = 0.05  # a sensor's clock may be this far from its nominal rate
_GAP_STEPS = 50  # a longer pause ends a recording
_MIN_FILES_PER_CLASS = 5  # with fewer, whole files make a poor test set


class _Window(NamedTuple):
    recording: int
    start: int
    end: int
    label: Any


def signals(
    path: str | Path,
    pattern: str | None = None,
    *,
    target: str | int | None = None,
    time: str | int | None = None,
    features: Names | None = None,
    groups: str | int | None = None,
    window: int | str | None = None,
    step: int | str | None = None,
    split: str | None = None,
    test: str | None = None,
    rate_hz: float | None = None,
    encoding: str | None = None,
    test_fraction: float = TEST_FRACTION,
    bits_per_sample: float | None = None,
    regression: bool | None = None,
) -> Dataset:
    """Load sensor recordings from CSV, Parquet, audio, UCR/UEA or Edge Impulse files.

    Parameters
    ----------
    path : str or Path
        A folder or a file. Without `target` or a ``{label}``, a file's label is its folder's name.
    pattern : str, optional
        Which files to read, relative to `path`. ``{label}`` and ``{group}`` capture parts of the path.
    target, time, groups : str or int, optional
        The columns of the label, the timestamp and the subject, by name or by number from 1. A time column,
        and one with a name such as `subject` or `device`, are recognised by default.
    features : column or list of columns, optional
        The channels. The default is every other numeric column, except times and row numbers.
    window, step : int or str, optional
        The length of a sample and the distance between samples, in rows or as a duration such as ``"2 s"``.
        By default one file is one sample, and windows do not overlap.
    split : {"group", "time", "random"}, optional
        Hold out whole groups, the latest part, or random files. The default is the owners' test files, or
        else the first of these that the data allow.
    test : str, optional
        A pattern that matches the files of the test set, such as ``"*_[0-4].wav"``.
    rate_hz : float, optional
        The sample rate. Files that state another are resampled. The default is the median rate.
    encoding : str, optional
        The encoding of text files, if the detected one is wrong.
    test_fraction : float, default 0.2
        The share of the samples that is held out.
    bits_per_sample : float, optional
        The cost of sending one sample, in bits. The default counts what the sensor produced, and the label.
    regression : bool, optional
        Whether the targets are quantities. By default they are classes unless they have fractions.

    Returns
    -------
    Dataset
        Samples as float32 of shape (steps, channels). Shorter ones are padded with zeros at the end.

    Raises
    ------
    DatasetUnavailable
        If `path` does not exist.
    DatasetError
        If a file or a setting is unusable, or the data exceed a size limit.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for name in ("idle_anna", "idle_ben", "walk_anna", "walk_ben"):
    ...         np.savetxt(f"{folder}/{name}.csv", np.sin(np.arange(600)).reshape(200, 3), delimiter=",")
    ...     data = signals(folder, "{label}_{group}.csv", window="0.5 s", rate_hz=100)
    >>> data.train_x.shape, data.test_x.shape, data.classes
    ((8, 50, 3), (8, 50, 3), 2)
    """
    source = existing_path(path, "the recordings")
    folder = source if source.is_dir() else source.parent
    rate_hz = None if rate_hz is None else positive_number("rate_hz", rate_hz)
    reader = ColumnReader(target, time, groups, features, rate_hz, encoding)
    recordings = _read(source, pattern, reader)
    is_audio, files = recordings[0].bits_per_step is not None, list(dict.fromkeys(r.file for r in recordings))
    if given := given_test_files(folder, files, test) if test or not split else None:
        recordings = [recording for recording in recordings if recording.file in given]
    recordings = recordings if is_audio else _with_sensor_bits(recordings)
    if window is not None:
        recordings = [part for recording in recordings for part in _cut_at_gaps(recording)]
    elif step is not None:
        raise DatasetError("step is the distance between windows; set window too")
    recordings, rate_hz = _at_one_rate(recordings, rate_hz, _is_duration(window), reader.notes)
    windows = _windows(source, recordings, window, step, rate_hz, reader.notes)
    in_test = np.array([given[recordings[each.recording].file] for each in windows]) if given else None
    y = _targets(source, windows, are_names=target is None and not regression and files[0].suffix != ".ts")
    if in_test is not None and not (regression or has_fractions(y)):
        is_known = _is_of_trained_class(y, in_test, reader.notes)
        windows, y, in_test = list(compress(windows, is_known)), y[is_known], in_test[is_known]
    held_out = _split(source, recordings, windows, y, split, in_test, test_fraction, regression)
    used = held_out.in_test | ~_overlaps_test_set(windows, held_out.in_test)
    windows, held_out = list(compress(windows, used)), held_out.at(used)

    x = _stacked(source, recordings, windows, reader.notes)
    costs = [(each.end - each.start) * (recordings[each.recording].bits_per_step or 0) for each in windows]
    kind = "audio" if is_audio else "signals"
    dataset = held_out.dataset(x, bits_per_sample, round(np.mean(costs)), kind=kind, rate_hz=rate_hz)
    group_count = len({recording.group for recording in recordings} - {None})
    _logger.info(
        f"Read {len(x):,} samples of shape {x.shape[1:]} from {len(given or files):,} file(s) in {source}: "
        f"{held_out.target}, {group_count or 'no'} groups, "
        f"{f'{rate_hz:,.5g} Hz' if rate_hz else 'no stated rate'}, "
        f"{dataset.bits_per_sample:,.0f} bits a sample. {held_out}"
    )
    if held_out.kind == "random" and not group_count:
        _logger.info("If several subjects or devices made these, name them with {group} or groups.")
    for note in list(dict.fromkeys(reader.notes))[:10]:
        _logger.info(note)
    return dataset


def _read(source: Path, pattern: str | None, reader: ColumnReader) -> list[Recording]:
    """Read the files in whichever format they have, and give each recording its label and group."""
    folder, captured = source if source.is_dir() else source.parent, find_files(source, pattern)
    files, labelled_by_path = list(captured), reader.target is None
    if har := [file for file in files if is_inertial_label_file(file)]:
        return _same_channels(source, chain(*map(read_inertial_signals, har)))
    if labelled_by_path and "{label}" not in (pattern or "") and (archive := archive_files(source, files)):
        return _same_channels(source, chain(*map(read_archive_file, archive)))
    audio = [file for file in files if file.suffix.lower() in AUDIO_SUFFIXES]
    nested = [file for file in audio or files if file.parent != folder]
    files = nested if nested and labelled_by_path and not pattern else audio or files
    if unused := sorted(captured.keys() - set(files)):
        reader.notes.append(f"Not using {len(unused):,} file(s) beside the recordings, such as {unused[0]}.")
    recordings, tables, values = [], {}, 0
    progress = Progress("Reading recordings", len(files))
    remedy = "choose fewer files with pattern" + ", or set a lower rate_hz" * bool(audio)
    for file in files:
        if audio:
            recording = read_audio(file, MAX_VALUES)
            recordings.append(_resampled(recording, reader.rate_hz) if reader.rate_hz else recording)
            values += recordings[-1].values.size
        else:
            tables[file] = reader.read(file)
            values += sum(map(len, tables[file].values()))
        _check_size(source, values, remedy)
        progress.update()
    recordings += reader.recordings(tables, may_skip=not pattern) if tables else []
    if audio and len({recording.values.shape[1] for recording in recordings}) > 1:
        reader.notes.append("The files differ in their number of channels, so each is mixed down to one.")
        recordings = [replace(each, values=each.values.mean(axis=1, keepdims=True)) for each in recordings]
    recordings = _same_channels(source, recordings)
    captured = {each.file: captured[each.file] for each in recordings}
    labels = _path_labels(folder, captured) if labelled_by_path or audio else {}
    for each in recordings:
        speaker = each.file.name.partition("_nohash_")  # as Speech Commands names its files
        each.group = each.group or captured[each.file].get("group") or (speaker[0] if speaker[1] else None)
        each.label = labels.get(each.file, each.label)
        if isinstance(each.label, list):
            with file_errors(each.file, "correct its ranges in info.labels"):
                ranges, each.label = each.label, np.full(len(each.values), "", object)
                for part in ranges:
                    each.label[part["startIndex"] : part["endIndex"] + 1] = part["label"]
    return recordings


def _same_channels(source: Path, read: Iterable[Recording]) -> list[Recording]:
    recordings = [each for each in read if len(each.values)]
    if not recordings:
        raise DatasetError(f"{source} holds no recordings; choose the files with pattern")
    for each in recordings:
        if each.values.shape[1] != recordings[0].values.shape[1]:
            raise DatasetError(
                f"{each.file} has a series of {each.values.shape[1]} channels, but the first has "
                f"{recordings[0].values.shape[1]}; give all the same channels"
            )
    return recordings


def _path_labels(folder: Path, captured: Mapping[Path, Mapping[str, str]]) -> dict[Path, Any]:
    """Take each file's label from the pattern, from Edge Impulse's listing, or from its folder or name."""
    if all("label" in parts for parts in captured.values()):
        return {file: parts["label"] for file, parts in captured.items()}
    listed = edge_impulse_labels(folder)
    if all(file in listed for file in captured):
        return {file: listed[file] or "" for file in captured}
    folders = {file: file.relative_to(folder).parts[:-1] for file in captured}
    # Beside `car` and `plane`, a folder called `train` is a class.
    levels = [
        {path[at].lower() for path in folders.values() if path[at:]}
        for at in range(max(map(len, folders.values())))
    ]
    groups = {parts.get("group", "").lower() for parts in captured.values()}
    varying = [at for at, names in enumerate(levels) if len(names) > 1 and not names <= SPLIT_NAMES | groups]
    if len(varying) == 1 and all(path[varying[0] :] for path in folders.values()):
        return {file: path[varying[0]] for file, path in folders.items()}
    prefixes = {file: file.name.partition(".")[0] for file in captured}
    is_dotted = all(re.match(r"[^.]*[^\d.][^.]*\.[^.]+\.", file.name) for file in captured)  # LABEL.ID.json
    if not varying and is_dotted and len(set(prefixes.values())) > 1:
        return prefixes
    example = next(iter(captured)).relative_to(folder).as_posix()
    raise DatasetError(
        f"{folder}: it is unclear what the label of {example!r} is; name its column as target, or mark it in "
        'the path with a pattern such as "{label}_*.wav" or "{group}/{label}/*.csv"'
    )


def _with_sensor_bits(recordings: Sequence[Recording]) -> list[Recording]:
    """Estimate the sensor's bits, and restore multiples of a step such as 1/2048 that a file has rounded."""
    pooled = np.concatenate([recording.values for recording in recordings])
    pooled = pooled[:: math.ceil(len(pooled) / 500_000)].copy()
    bits, steps = sensor_bits(pooled), np.array([grid_step(channel) or np.nan for channel in pooled.T])

    def unrounded(values: NDArray[Any]) -> NDArray[Any]:
        exact = np.rint(values / steps) * steps
        return np.where((np.log2(steps) % 1 == 0) & (abs(exact - values) < 0.01 * steps), exact, values)

    return [replace(each, values=unrounded(each.values), bits_per_step=bits) for each in recordings]


def _check_size(source: Path, values: int, remedy: str) -> None:
    import psutil

    # At its peak, loading holds the parsed values and two copies in single precision.
    if values > (limit := min(MAX_VALUES, psutil.virtual_memory().total // 16)):
        raise DatasetError(f"{source} gives more than this machine's limit of {limit:,} values; {remedy}")


def _is_gap(steps_s: NDArray[np.float64]) -> Mask:
    """Mark the intervals between timestamps at which the clock pauses or jumps."""
    usual_s = np.median(steps_s[steps_s > 0]) if (steps_s > 0).any() else np.inf
    return np.asarray(abs(steps_s) > _GAP_STEPS * usual_s)


def _cut_at_gaps(recording: Recording) -> list[Recording]:
    """Cut a recording at its gaps, so that no window spans one."""
    breaks: Any = [] if recording.times_s is None else np.flatnonzero(_is_gap(np.diff(recording.times_s))) + 1
    return [recording.at(slice(start, end)) for start, end in pairwise([0, *breaks, None])]


def _measured_rate_hz(recording: Recording) -> float | None:
    if recording.times_s is None or recording.rate_hz:
        return recording.rate_hz
    # The rows that share the last timestamp last for an unknown time, so they do not count.
    steps = np.trim_zeros(np.diff(recording.times_s[np.isfinite(recording.times_s)]), "b")
    return float(1 / steps[~_is_gap(steps)].mean().clip(1e-12)) if (steps > 0).any() else None


def _at_one_rate(
    recordings: list[Recording], rate_hz: float | None, by_duration: bool, notes: list[str]
) -> tuple[list[Recording], float | None]:
    """Fill missing values, and resample what is at another rate or, for windows by duration, uneven."""
    recordings = [replace(each, rate_hz=_measured_rate_hz(each)) for each in recordings]
    known = [each for each in recordings if each.rate_hz]
    if known and not rate_hz:
        # The rate at which half of all rows were recorded, so that fragments do not decide it.
        known.sort(key=lambda each: each.rate_hz or 0)
        rows = np.cumsum([len(each.values) if each.times_s is not None else 1 for each in known])
        rate_hz = float(f"{known[np.searchsorted(rows, rows[-1] / 2)].rate_hz:.6g}")
    if missing := sum(int((~np.isfinite(each.values)).sum()) for each in recordings):
        notes.append(f"{missing:,} missing value(s) are interpolated between their neighbours.")
        recordings = [replace(each, values=_filled(each)) for each in recordings]
    even = [_resampled(each, rate_hz, by_duration) if rate_hz else each for each in recordings]
    if changed := sum(new is not old for new, old in zip(even, recordings, strict=True)):
        notes.append(
            f"{changed:,} recording(s) with another rate or uneven times are resampled to {rate_hz:,.5g} Hz."
        )
    return even, rate_hz


def _filled(recording: Recording) -> NDArray[Any]:
    values, steps = recording.values.copy(), np.arange(len(recording.values))
    for channel in values.T:
        known = np.isfinite(channel)
        channel[:] = np.interp(steps, steps[known], channel[known]) if known.any() else 0
    return values


def _resampled(recording: Recording, rate_hz: float, evenly: bool = False) -> Recording:
    """Return the recording at `rate_hz`, or the recording itself if it has that rate already."""
    own_hz, times_s, values = recording.rate_hz, recording.times_s, recording.values
    if not own_hz or len(values) < 2:
        return recording
    if abs(own_hz / rate_hz - 1) < (1e-5 if times_s is None else _RATE_TOLERANCE):
        drift = 0 if times_s is None else (times_s - times_s[0]) * rate_hz - np.arange(len(values))
        if not evenly or np.nanmax(np.abs(drift)) < 0.5:
            return recording
    _check_size(
        recording.file, round(values.size * rate_hz / own_hz), "set rate_hz to its own rate, or leave it out"
    )
    if times_s is None:
        from scipy.signal import resample_poly

        ratio = Fraction(rate_hz / own_hz).limit_denominator(1000) or Fraction(1, 1000)
        values = resample_poly(values, ratio.numerator, ratio.denominator, padtype="edge")
        rows = np.linspace(0, len(recording.values) - 1, len(values))
    else:
        steps, known = np.arange(len(values)), np.isfinite(times_s)
        # Rows that share a timestamp are spread evenly up to the next one.
        stamps, first = np.unique(np.maximum.accumulate(times_s[known]), return_index=True)
        count = max(1, round(min(float(np.ptp(stamps)), _GAP_STEPS * len(values) / own_hz) * rate_hz) + 1)
        times_s = stamps[0] + np.arange(count) / rate_hz
        rows = np.interp(times_s, stamps, steps[known][first])
        if (width := round(own_hz / rate_hz)) > 1:  # a moving average limits aliasing
            from scipy.ndimage import uniform_filter1d

            values = uniform_filter1d(values, width, axis=0)
        values = np.column_stack([np.interp(rows, steps, channel) for channel in values.T])
    return replace(recording.at(np.rint(rows).astype(int)), values=values, rate_hz=rate_hz, times_s=times_s)


def _is_duration(length: object) -> bool:
    return isinstance(length, str) and not length.strip().isdigit()


def _rows(setting: str, length: Any, rate_hz: float | None) -> int:
    """Convert a window or a step, given in rows or as a duration, to rows."""
    if not _is_duration(length):
        return whole_number(setting, int(length) if isinstance(length, str) else length)
    match = re.fullmatch(r"(\d*\.?\d+) *([a-z]+)", length.strip())
    if not match or match[2] not in UNITS_S:
        raise DatasetError(
            f"{setting} must be a number of rows, or a duration such as 2 s, not {quoted(length)}"
        )
    if not rate_hz:
        raise DatasetError(
            f"{setting} is a duration, but the files state no rate; set rate_hz, or name the time column"
        )
    return max(1, round(float(match[1]) * UNITS_S[match[2]] * rate_hz))


def _windows(
    source: Path,
    recordings: Sequence[Recording],
    window: Any,
    step: Any,
    rate_hz: float | None,
    notes: list[str],
) -> list[_Window]:
    """Cut the recordings into windows. Each takes its most frequent label, or the mean of a quantity."""
    length = None if window is None else _rows("window", window, rate_hz)
    stride = length if step is None else _rows("step", step, rate_hz)
    starts = [range(0, len(each.values) - length + 1, stride or 1) if length else [0] for each in recordings]
    _check_size(
        source, sum(map(len, starts)) * (length or 1) * recordings[0].values.shape[1], "set a larger step"
    )
    per_step = [each.label for each in recordings if isinstance(each.label, np.ndarray)]
    is_quantity = any(map(has_fractions, per_step))
    windows = []
    for number, recording in enumerate(recordings):
        for start in starts[number]:
            end, label = start + (length or len(recording.values)), recording.label
            if isinstance(label, np.ndarray) and is_quantity:
                label = label[start:end].mean()
            elif isinstance(label, np.ndarray):
                counts = Counter(each if each == each else "" for each in label[start:end].tolist())
                if not length and len(counts.keys() - {"", None}) > 1:
                    raise DatasetError(
                        f"{recording.file}: the label changes within the file ({some(list(counts))}); "
                        "set window, as in window: 50, to cut it into samples"
                    )
                label = counts.most_common(1)[0][0]
            windows.append(_Window(number, start, end, label))
    labelled = [each for each in windows if each.label == each.label and each.label not in ("", None)]
    if len(labelled) < len(windows):
        notes.append(f"{len(windows) - len(labelled):,} sample(s) with no label are left out.")
    if short := sum(not each for each in starts):
        notes.append(f"{short:,} recording(s) are shorter than one window, and are left out.")
    if not labelled:
        longest = max(len(each.values) for each in recordings)
        raise DatasetError(
            f"{source} gives no labelled sample; check target, and keep window within {longest:,} rows"
        )
    return labelled


def _targets(source: Path, windows: Sequence[_Window], *, are_names: bool) -> NDArray[Any]:
    """Return the windows' labels. Names of files and folders stay classes even if they have fractions."""
    y = np.array([each.label for each in windows])
    if y.dtype.kind != "U":
        return y
    numbers = floats_in(y.tolist())
    is_text = np.isnan(numbers).any() or (are_names and has_fractions(numbers))
    return merge_spellings(source, y) if is_text else numbers


def _is_of_trained_class(y: NDArray[Any], in_test: Mask, notes: list[str]) -> Mask:
    """Mark all but the test samples of classes that no training file has, such as an owner's anomalies."""
    is_known = np.isin(y, y[~in_test])
    if not is_known[in_test].any():
        return np.ones(len(y), bool)  # the two sets spell their classes differently, which the split reports
    if untrained := np.unique(y[~is_known]).tolist():
        notes.append(f"Test samples of a class with no training samples are left out: {some(untrained)}.")
    return is_known


def _split(
    source: Path,
    recordings: Sequence[Recording],
    windows: Sequence[_Window],
    y: NDArray[Any],
    split: str | None,
    in_test: Mask | None,
    fraction: float,
    regression: bool | None,
) -> Split:
    """Split the windows, and group those that depend on each other."""
    owners = [recordings[each.recording] for each in windows]
    groups = np.array([owner.group or "" for owner in owners])
    has_groups = len(set(groups)) > 1
    # The windows of a file stay together. The series of a file that holds many are independent.
    is_cut = len({each.recording for each in windows}) < len(windows)
    is_whole = (owner.times_s is None and not isinstance(owner.label, np.ndarray) for owner in recordings)
    by_file = is_cut and not all(is_whole)
    units = np.array([str(o.file) if by_file else w.recording for o, w in zip(owners, windows, strict=True)])
    order, is_timed = _time_order(recordings, windows, y)
    files_per_class = Counter(label for label, _ in set(zip(y.tolist(), units.tolist(), strict=True)))
    files = len(set(units)) if regression or has_fractions(y) else min(files_per_class.values())
    has_time = is_timed or (is_cut and files < _MIN_FILES_PER_CLASS)
    split = choose_split(source, split, has_groups=has_groups, has_time=has_time)
    split_by = partial(label_and_split, source, y, fraction, regression)
    if in_test is not None:
        if has_groups and (shared := len(np.intersect1d(groups[in_test], groups[~in_test]))):
            _logger.info(f"{shared:,} group(s) are in both sets. To test on new groups, set split: group.")
        return split_by(in_test=in_test)._replace(groups=groups if has_groups and not shared else units)
    if split != "random":
        return split_by(times=order) if split == "time" else split_by(groups=groups)
    if is_cut and files < 2:
        raise DatasetError(
            f"{source}: a random split keeps each file whole, and a class has only one; set split: time"
        )
    return split_by(groups=units if is_cut else None)._replace(groups=units, kind="random")


def _time_order(
    recordings: Sequence[Recording], windows: Sequence[_Window], y: NDArray[Any]
) -> tuple[NDArray[Any], bool]:
    """Rank the windows in time, and say whether timestamps or numbered file names show that order."""
    clocks = [each.times_s for each in recordings if each.times_s is not None]
    if len(clocks) == len(recordings):
        first, last = np.array(sorted((times[0], times[-1]) for times in clocks)).T
        if len(clocks) == 1 or (first[1:] >= last[:-1]).mean() > 0.9:  # the files share one clock
            return np.nan_to_num([clocks[each.recording][each.start] for each in windows]), True
    # Otherwise the files are in the order of their names, and each class has its own sequence.
    files = [recordings[each.recording].file for each in windows]
    names, classes = [file.parent / re.sub(r"\d+$", "#", file.stem) for file in files], np.unique(y)
    series = set(zip(y.tolist(), names, strict=True))
    is_numbered = len(series) == len(classes) < len(set(files)) and all("#" in each.name for each in names)
    order = np.arange(len(y), dtype=float)
    if not isinstance(recordings[0].label, np.ndarray) and len(classes) < len(y) / 2:
        for label in classes:
            order[y == label] = np.linspace(0, 1, (y == label).sum())
    return order, is_numbered


def _overlaps_test_set(windows: Sequence[_Window], in_test: Mask) -> Mask:
    """Mark the windows that share rows with a test window."""
    numbers, starts, ends = (np.array(column) for column in list(zip(*windows, strict=True))[:3])
    starts, ends = (rows + numbers * ends.max() for rows in (starts, ends))  # as if recorded end to end
    following = np.searchsorted(ends[in_test], starts, side="right")  # the first test window that ends later
    return np.asarray(np.append(starts[in_test], np.inf)[following] < ends)


def _stacked(
    source: Path, recordings: Sequence[Recording], windows: Sequence[_Window], notes: list[str]
) -> NDArray[np.float32]:
    """Pad the samples to one length. A few very long ones are cut, since they would multiply the memory."""
    lengths = np.array([each.end - each.start for each in windows])
    steps = min(lengths.max(), math.ceil(max(2 * np.median(lengths), np.quantile(lengths, 0.99))))
    if lengths.min() < lengths.max():
        cut = f", and the {(lengths > steps).sum():,} longest are cut" if steps < lengths.max() else ""
        notes.append(
            f"The samples have {lengths.min():,} to {lengths.max():,} steps. "
            f"They are padded with zeros to {steps:,}{cut}."
        )
    channels = recordings[0].values.shape[1]
    _check_size(
        source, len(windows) * int(steps) * channels, "choose fewer files with pattern, or set window"
    )
    x = np.zeros((len(windows), steps, channels), np.float32)
    for sample, each in zip(x, windows, strict=True):
        values = recordings[each.recording].values[each.start : each.end][:steps]
        sample[: len(values)] = values
    return x

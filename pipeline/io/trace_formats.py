"""The formats of signal logs: tables, nested JSON and captures of AT commands, each perhaps in gzip."""

import gzip
import io
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from ..data.progress import Progress
from ..data.tables.reader import read_table
from ..data.tables.table import Limits, Row, Table, column_named, find_column, loosely, quoted, some
from ..data.tables.text import as_text, read_bytes
from ..errors import InputError
from .trace_times import is_time

LIMITS = Limits(bytes=256 * 2**20, lines=5_000_000)
NAMES_A_DEVICE = re.compile(r"dev(ice)?.?(id|eui|addr|address|name)?$|(^|\.)eui$|node|serial", re.IGNORECASE)

_HEAD_BYTES = 2**16  # the format is recognised from this much of the file
_RECORDS_SAMPLED = 2000  # the keys of a JSON log are collected from this many records
_MOST_DAMAGED = 100  # lines of JSON that may be skipped
_ROWS_BETWEEN_UPDATES = 1000
_NAMES_A_GATEWAY = re.compile(r"(^|\.)(gateway|gtw|gw|hotspot|lrr).?(id|eui|name|mac)?$", re.IGNORECASE)
# An object opens the file or a line of its own, or ends a line after a prefix such as an MQTT topic.
_JSON = re.compile(r'\A\W*?\{\s*"|^[ \t\[]*\{\n+[ \t]*"|^[^{"\n]*\{"[^"\n]*": ?.*\}\s*$', re.MULTILINE)
_AT_REPLY = re.compile(r"^(.*?)\+(CE?SQ): *(\d[\d, ]*)$", re.MULTILINE)
# The fields of each reply (3GPP TS 27.007), and the one that holds the level.
_AT_FIELDS = {
    "CSQ": (["rssi", "ber"], "rssi"),
    "CESQ": (["rxlev", "ber", "rscp", "ecno", "rsrq", "rsrp"], "rsrp"),
}


class Columns(NamedTuple):
    """The columns that the user named. `snr` is None to look for one, and False to use none."""

    time: str
    level: str
    snr: str | bool | None
    where: Sequence[Any]


class Log(NamedTuple):
    """A log as a table, with the position of each column that is needed.

    `by_gateway` says that an uplink has a row for each gateway that received it. `level_unit` is set if the
    format fixes it.
    """

    table: Table
    time: int
    level: int
    snr: int | None
    where: list[int]
    by_gateway: bool = False
    level_unit: str | None = None


def open_log(path: Path, names: Columns, sheet: str | None, encoding: str | None, notes: list[str]) -> Log:
    """Recognise a log's format from its content, and find its columns. The rows are parsed when read."""
    content = _unpacked(path, read_bytes(path, LIMITS.bytes))
    head = content[:_HEAD_BYTES].replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", "ignore")
    first_line = head.partition("\n")[0]
    if content.startswith(b"PK\x03\x04") or (
        "{" not in first_line
        and loosely(names.level) in map(loosely, re.split("[,;\t]", first_line))
        and not names.level.isdigit()
    ):
        head = ""  # it is a workbook or has a header, whatever its cells hold
    if _JSON.search(head):
        log = _json_log(str(path), as_text(path, content, encoding, notes), names, notes)
    elif reply := _AT_REPLY.search(head):
        log = _at_log(str(path), as_text(path, content, encoding, notes), reply[2], names)
    else:
        named = [name for name in (names.time, names.level, *names.where) if not str(name).isdigit()]
        table = read_table(
            path,
            lambda row: bool(named) and all(find_column(row, name) for name in named),
            LIMITS,
            sheet=sheet,
            encoding=encoding,
            notes=notes,
            content=content,
        )
        log = _table_log(table, names)
    log.table.rows = _with_progress(log.table.rows, Progress(f"Reading {path}", content.count(b"\n")))
    return log


def _unpacked(path: Path, content: bytes) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LIMITS.bytes + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path} is a damaged or incomplete gzip file; copy it again") from None
    if len(content) > LIMITS.bytes:
        raise InputError(f"{path} unpacks to more than the limit of {LIMITS.bytes >> 20} MiB; split it")
    return content


def _with_progress(rows: Iterable[Row], progress: Progress) -> Iterator[Row]:
    for count, row in enumerate(rows, 1):
        if not count % _ROWS_BETWEEN_UPDATES:
            progress.update(row[0] - progress.done)
        yield row


def _table_log(table: Table, names: Columns) -> Log:
    if any(is_time(table.header[at]) for at in find_column(table.header, names.time)):
        table.take_header_as_row()

    def position(name: object, key: str) -> int:
        return column_named(table.source, table.header, name, key)

    time, level = position(names.time, "time"), position(names.level, "level")
    where = [position(name, "where") for name in names.where]
    snr = _snr_beside(table.source, table.header, table.header[level]) if names.snr is None else names.snr
    gateways = {at for at, name in enumerate(table.header) if _NAMES_A_GATEWAY.search(name)}
    by_gateway = bool(snr and gateways - set(where))
    return Log(table, time, level, position(snr, "snr") if snr else None, where, by_gateway)


def _snr_beside(source: str, header: Sequence[str], level: str) -> str | None:
    """Find the SNR that belongs to a column of RSSI. Other levels, such as RSRP, already exclude noise."""
    own = loosely(level.rpartition(".")[2])
    if "rssi" not in own or "signal" in own or any("rsrp" in loosely(name) for name in header):
        return None
    found = [name for name in header if "snr" in loosely(name.rpartition(".")[2])]
    found = [name for name in found if loosely(name) == loosely(level).replace("rssi", "snr")] or found
    if len(found) > 1:
        raise InputError(
            f"{source} has several columns that may be the SNR of {quoted(level)}: "
            f"{some(list(map(quoted, found)))}; name one, as in snr: {quoted(found[0])}, or give snr: none"
        )
    return found[0] if found else None


def _at_log(source: str, text: str, command: str, names: Columns) -> Log:
    """Read the replies to AT+CSQ or AT+CESQ. The time precedes a reply, and its fields count from 1."""
    fields, level = _AT_FIELDS[command]
    if names.level.casefold() not in (level, command.casefold(), str(fields.index(level) + 1)) or names.where:
        raise InputError(f"{source} holds replies to AT+{command}; give level: {level}, and no where")

    def rows() -> Iterator[Row]:
        time = ""  # a logger may stamp the command and not its reply
        for number, line in enumerate(io.StringIO(text), 1):
            stamp, is_command, _ = line.upper().partition("AT+")
            if reply := _AT_REPLY.match(line.strip()):
                stamp = reply[1]
            if reply or is_command:
                stamp = re.sub(r"(?i)\b[rt]x\b", "", stamp).strip(" \t[]()<>:;,|-")
                time = stamp or time * (not is_command)
            if reply and reply[2] == command and len(cells := reply[3].split(",")) >= len(fields):
                yield number, [time, cells[fields.index(level)]]

    return Log(Table(source, ["time", level], 0, rows()), 0, 1, None, [], level_unit=command.lower())


def _json_log(source: str, text: str, names: Columns, notes: list[str]) -> Log:
    """Read JSON objects: one on each line, or in an array. A column is a path of keys."""
    table = Table(source, [], 0, ())
    records = _records(table, text)
    head = list(islice(records, _RECORDS_SAMPLED))
    try:
        if len(head) == 1:
            head = _unwrapped(*head[0]) or head
        in_list = dict(leaf for _, record in head[:_RECORDS_SAMPLED] for leaf in _leaves(record))
    except RecursionError:
        raise InputError(f"{source} is nested too deeply; is it a log of signal levels?") from None
    paths = {".".join(path): path for path in in_list}

    def find(name: object, key: str, near: tuple[str, ...] = ()) -> str:
        wanted = [loosely(part) for part in re.sub(r"\[\d*\]", "", str(name)).split(".")]
        found = [own for own, path in paths.items() if list(map(loosely, path[-len(wanted) :])) == wanted]
        if not found:
            raise InputError(
                f"{source} has no key {quoted(str(name))}, which {key} names; "
                f"choose from {some(list(dict.fromkeys(quoted(path[-1]) for path in in_list)), 60)}"
            )
        # The level is preferably in a list of gateways, the SNR beside the level, and any other outermost.
        best = min(
            found,
            key=lambda own: (
                own != name,
                bool(near) and paths[own][:-1] != near[:-1],
                in_list[paths[own]] != (key == "level"),
                len(paths[own]),
            ),
        )
        if len(found) > 1 and best != name:
            notes.append(f"{source}: {key} is read from {best}; to choose another key, give its dotted path.")
        return best

    level = find(names.level, "level")
    siblings = [own for own, path in paths.items() if path[:-1] == paths[level][:-1]]
    snr = _snr_beside(source, siblings, level) if names.snr is None else names.snr
    table.header = [find(names.time, "time"), level, *(find(name, "where") for name in names.where)]
    where, snr_at = list(range(2, len(table.header))), len(table.header) if snr else None
    table.header += [find(snr, "snr", paths[level])] if snr else []
    devices = [own for own, path in paths.items() if NAMES_A_DEVICE.search(own) and not in_list[path]]
    table.header += [own for own in devices if own not in table.header][: LIMITS.columns]
    wanted = [paths[own] for own in table.header]

    def rows() -> Iterator[Row]:
        for line, record in chain(head, records):
            found = [row for row in _cells(record, wanted) if row[1] is not None]
            if not found:
                table.remarks["skipped, with no level"].append(line)
            time = next((row[0] for row in found if row[0]), "")  # one gateway's clock serves for all
            for row in found:
                if snr_at and row[snr_at] is None:  # Protocol Buffers leave out a value of 0
                    row[snr_at] = "0"
                yield line, [time, *(cell or "" for cell in row[1:])]

    table.rows = rows()
    by_gateway = in_list[paths[level]] or bool(snr and any(map(_NAMES_A_GATEWAY.search, siblings)))
    return Log(table, 0, 1, snr_at, where, by_gateway)


def _records(table: Table, text: str) -> Iterator[tuple[int, Any]]:
    """Yield each outermost object with its line. Numbers stay text, and text between objects is ignored."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    end, counted, line = 0, 0, 1
    while (start := text.find("{", end)) >= 0:
        line, counted = line + text.count("\n", counted, start), start
        try:
            record, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            (damaged := table.remarks["skipped, not valid JSON"]).append(line)
            if len(damaged) > _MOST_DAMAGED:
                raise InputError(
                    f"{table.source}, line {damaged[0]} and over {_MOST_DAMAGED} more: not valid JSON; "
                    "export the log again, or save it as CSV"
                ) from None
            end = text.find("\n", start) + 1 or len(text)
        else:
            yield line, record


def _unwrapped(line: int, document: Any) -> list[tuple[int, Any]]:
    """Take the records from a document such as {"result": [...]}. Each keeps the keys that led to it."""
    if isinstance(document, list):
        return [(line, record) for record in document]
    members = document.items() if isinstance(document, dict) else ()
    inner = ([(line, {key: record}) for _, record in _unwrapped(line, value)] for key, value in members)
    return max(inner, key=len, default=[])


def _leaves(
    value: Any, path: tuple[str, ...] = (), in_list: bool = False
) -> Iterator[tuple[tuple[str, ...], bool]]:
    """Yield the path of each plain value, and whether it lies within a list."""
    if isinstance(value, dict):
        for key, member in value.items():
            yield from _leaves(member, (*path, key), in_list)
    elif isinstance(value, list):
        for member in value:
            yield from _leaves(member, path, True)
    elif path:
        yield path, in_list


def _cells(record: Any, paths: Sequence[tuple[str, ...]]) -> list[list[str | None]]:
    """Return a row for each value of the level, `paths[1]`. A cell is None where its key is absent."""
    branches = [[record]]  # the objects on the way to each level
    for key in paths[1]:
        members = ((way, way[-1][key]) for way in branches if isinstance(way[-1], dict) and key in way[-1])
        branches = [
            [*way, each] for way, held in members for each in (held if isinstance(held, list) else [held])
        ]

    def cell(way: list[Any], path: tuple[str, ...]) -> str | None:
        shared = next((at for at, key in enumerate(path) if (key,) != paths[1][at : at + 1]), len(path))
        value = way[shared]
        for key in path[shared:]:
            if not isinstance(value, dict) or key not in value:
                return None
            value = next(iter(value[key]), None) if isinstance(value[key], list) else value[key]
        return "" if value is None or isinstance(value, dict | list) else str(value)

    return [[cell(way, path) for path in paths] for way in branches]

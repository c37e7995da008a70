"""The one place that turns a user's file into text."""

import codecs
from pathlib import Path

from ..errors import DatasetError
from .code_pages import guess_code_page

MAX_FILE_BYTES = 64 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive; save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook; save the sheet as CSV, or as a plain .xlsx",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"%PDF-": "a PDF; save the data as plain text",
    b"{\\rtf": "rich text; save it as plain text",
}
_REMEDY = "save it as UTF-8, or name its encoding, as in encoding=cp1250"


def read_text(
    path: str | Path,
    *,
    encoding: str | None = None,
    notes: list[str] | None = None,
    max_bytes: int = MAX_FILE_BYTES,
) -> str:
    """The text of a file, with no byte-order mark and with every line ending in `\\n`.

    A byte-order mark settles the encoding, then `encoding` does. Without either, UTF-8 and
    UTF-16 are recognised, and a Windows code page is guessed: a line that says so is added to
    `notes`, for the caller to show.
    """
    return as_text(path, read_bytes(path, max_bytes), encoding, notes)


def as_text(path: str | Path, content: bytes, encoding: str | None, notes: list[str] | None) -> str:
    for signature, problem in _NOT_TEXT.items():
        if content.startswith(signature):
            raise DatasetError(f"{path} is {problem}")
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(content)
    text = _decode(path, content, str(known)) if known else _decode_unmarked(path, content, notes)
    # Old Windows tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DatasetError(f"{path}, line {line}: a zero byte, so this is damaged or not text; {_REMEDY}")
    return text


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    content = bytearray()
    try:
        with Path(path).expanduser().open("rb") as file:
            # A pipe has no size to ask for.
            while len(content) <= max_bytes and (block := file.read(2**20)):
                content += block
    except FileNotFoundError:
        raise DatasetError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise DatasetError(f"{path} is a folder; name a file in it") from None
    except (OSError, ValueError, RuntimeError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise DatasetError(f"{path} cannot be read: {reason}") from None
    if len(content) > max_bytes:
        raise DatasetError(
            f"{path} is larger than the limit of {max_bytes / 2**20:g} MiB; is it the right file?"
        )
    return bytes(content)


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark: digits and punctuation leave zero bytes in fixed places."""
    start = content[:4096]
    for width, name in ((4, "utf-32"), (2, "utf-16")):
        for order, low_byte in (("le", 0), ("be", width - 1)):
            units = [start[at : at + width] for at in range(0, len(start) - width + 1, width)]
            narrow = sum(unit[low_byte] != 0 and unit.count(0) == width - 1 for unit in units)
            if 3 * narrow > len(units):
                return f"{name}-{order}"
    return None


def _decode(path: str | Path, content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DatasetError(f"{path}, line {line}: not valid {encoding}; {_REMEDY}") from None
    except (LookupError, ValueError):
        raise DatasetError(f"encoding={encoding} is unknown; use a name such as utf-8 or cp1252") from None


def _decode_unmarked(path: str | Path, content: bytes, notes: list[str] | None) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        guess = guess_code_page(content)
    if guess is None:
        return _decode(path, content, "utf-8")  # raises, with the line
    code_page, example = guess
    if notes is not None:
        notes.append(
            f"{path} is not UTF-8, so its encoding was guessed: {code_page}, which gives {example!r}. "
            f"If that is wrong, {_REMEDY}."
        )
    return _decode(path, content, code_page)

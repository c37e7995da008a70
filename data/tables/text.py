"""Decoding a file into text, with detection of its encoding."""

# ruff: noqa: RUF001

import codecs
import math
import re
import unicodedata
from itertools import pairwise
from pathlib import Path

from ..errors import DatasetError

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
    b"\x93NUMPY": "a NumPy array; save the samples and labels with numpy.savez, for curveplan.data.npz",
    b"MATLAB ": "a MATLAB file; save its data as CSV",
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
    """Read the text of a file, with no byte-order mark and with every line ending in `\\n`.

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
    """Detect UTF-16 or UTF-32 without a byte-order mark, from the zero bytes of ASCII characters."""
    start = content[:4096]
    if b"\0" not in start:
        return None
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


# General detectors such as charset-normalizer need paragraphs, but in these files all except a few names is
# ASCII. So each Windows code page is scored by how much those names look like words of its languages.
# Each language's letters beyond ASCII, the commonest first. The earlier language wins a tie.
_LATIN = (
    ("cp1252", "éèàêçôîùâûëïœ"),
    ("cp1252", "üäöß"),
    ("cp1252", "óíáéñúü"),
    ("cp1252", "ãçéáíóêõúâôà"),
    ("cp1252", "àèùòéì"),
    ("cp1252", "åøæäöé"),
    ("cp1252", "ðáíþóöæúéý"),
    ("cp1250", "łężóąśćńź"),
    ("cp1250", "íáéěřčžýšůúňťďľô"),
    ("cp1250", "čšžćđ"),
    ("cp1250", "éáöóőüíúű"),
    ("cp1250", "ăîţşâ"),
    ("cp1254", "ıüşçğöiâ"),
    ("cp1257", "āēšėīųžąįūņčļęķģ"),
)
_OTHER_ALPHABETS = (
    ("cp1251", "оеаинтсрвлкмдпуяыьгзбчйіхжшюцщэфїєъё"),
    ("cp1253", "αοτεινσρπκμυληςίάόέγωδήύχθφώβξζψ"),
    ("cp1255", "יוהלרתמאבשנעםדקחפסכגצןטזךףץ"),
    ("cp1256", "اليمونرتبةعدسفهكقأحجشطصىخإضزثذغءئظ"),
    ("cp874", "านรอกเงม่ย้วัีลดทิตสะปบคหแขพจไชูุใ็ืโำ์ึถผซศ"),
)
# The first bytes of the characters in everyday use, and about how many of those share the text.
_DOUBLE_BYTE = (
    ("cp932", range(0x82, 0x84), 100),
    ("cp932", range(0x88, 0x99), 1500),
    ("cp949", range(0xB0, 0xC9), 600),
    ("cp936", range(0xB0, 0xD8), 1500),
    ("cp950", range(0xA4, 0xC7), 2000),
)
# Chinese bytes are often valid Korean too, but then spell syllables with rare parts. Each
# part of a syllable that is not among these makes it much less likely.
_EVERYDAY_HANGUL = unicodedata.normalize("NFD", "각난달람마방사아자차카타파하 이으어오우여애에와요유의")
_LOG_PRIOR = {"cp1252": 2.2, "cp1250": 1.0, "cp1251": 1.0, "cp1255": -1.5}  # by how common each is
_SYMBOLS = "\xa0\u2013\u2014\u2018\u2019“”„«»…€£°µ\xd7±²·§©®™\u30fc"
_UNLIKELY = math.log(1e-4)  # per byte
_WORD = re.compile(rb"[@-\xff]+")
_WORDS_SCORED = 300


def guess_code_page(content: bytes) -> tuple[str, str] | None:
    """Return the likeliest code page and an example word decoded with it, or None if none fits."""
    words = _foreign_words(content)
    if 2 * sum(map(_is_utf8, words)) >= len(words):
        return None  # UTF-8 that was damaged or pasted into; any code page would garble the rest
    sample = b" ".join(words)
    scores: dict[str, float] = {}
    for code_page in dict.fromkeys(row[0] for row in (*_LATIN, *_OTHER_ALPHABETS, *_DOUBLE_BYTE)):
        try:
            scores[code_page] = _log_likelihood(sample.decode(code_page), code_page)
        except UnicodeError:
            continue
    if not scores:
        return None
    best = max(scores, key=scores.__getitem__)
    return best, max(words, key=len).decode(best)[:40]


def _foreign_words(content: bytes) -> list[bytes]:
    words: dict[bytes, None] = {}
    for match in _WORD.finditer(content):
        if not match[0].isascii():
            words[match[0][:200]] = None
            if len(words) == _WORDS_SCORED:
                break
    return list(words)


def _is_utf8(word: bytes) -> bool:
    return "\ufffd" not in word.decode(errors="replace")


def _log_likelihood(text: str, code_page: str) -> float:
    foreign = [char for char in text if not char.isascii()]
    letters = [char for char in foreign if char not in _SYMBOLS]
    alphabets = [alphabet for name, alphabet in (*_LATIN, *_OTHER_ALPHABETS) if name == code_page]
    if alphabets:
        score = max(sum(_letter_score(char, alphabet) for char in letters) for alphabet in alphabets)
    else:
        score = sum(_double_byte_score(char, code_page) for char in letters)
    score += (len(foreign) - len(letters)) * math.log(0.02)
    score += _LOG_PRIOR.get(code_page, 0.0)

    # Accented letters stand among plain ones; the letters of other scripts stand together.
    latin = any(name == code_page for name, _ in _LATIN)
    for left, right in pairwise(text):
        if left.isalpha() and right.isalpha() and not (left + right).isascii():
            if (left.isascii() or right.isascii()) != latin:
                score -= 2.5
            if left.islower() and right.isupper():
                score -= 4
    return score


def _letter_score(char: str, alphabet: str) -> float:
    rank = alphabet.find(char.lower()[0])
    if rank < 0:
        return _UNLIKELY
    return math.log(2 * (len(alphabet) - rank) / len(alphabet) ** 2) - char.isupper()


def _double_byte_score(char: str, code_page: str) -> float:
    encoded = char.encode(code_page)
    for name, first_bytes, count in _DOUBLE_BYTE:
        extension = name in ("cp936", "cp949") and encoded[-1] < 0xA1
        if name == code_page and len(encoded) == 2 and encoded[0] in first_bytes and not extension:
            parts = unicodedata.normalize("NFD", char) if name == "cp949" else ""
            return -math.log(count * 12 ** sum(part not in _EVERYDAY_HANGUL for part in parts))
    return len(encoded) * _UNLIKELY

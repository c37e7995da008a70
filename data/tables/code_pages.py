"""Guessing a Windows code page from a few words.

General detectors such as charset-normalizer need paragraphs. In these files all but a few names is
ASCII, so each code page is scored by how much those look like words of a language written in it.
"""

# ruff: noqa: RUF001

import math
import re
import unicodedata
from itertools import pairwise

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
_HEAD_START = {"cp1252": 2.2, "cp1250": 1.0, "cp1251": 1.0, "cp1255": -1.5}  # by how common each is
_SYMBOLS = "\xa0\u2013\u2014\u2018\u2019“”„«»…€£°µ\xd7±²·§©®™\u30fc"
_UNLIKELY = math.log(1e-4)  # per byte
_WORD = re.compile(rb"[@-\xff]+")
_WORDS_SCORED = 300


def guess_code_page(content: bytes) -> tuple[str, str] | None:
    """The likeliest code page and a word as it reads there, or None if no code page fits."""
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
    score += _HEAD_START.get(code_page, 0.0)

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

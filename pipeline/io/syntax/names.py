"""Users' words: as task names that match between files, and as quotations in messages."""

import unicodedata

from ...data.tables.wording import lines_named, quoted, some

__all__ = ["clean_name", "lines_named", "quoted", "some"]

MAX_NAME_LENGTH = 1000


def clean_name(name: str) -> str:
    """One spelling for names that look alike. Raises ValueError with the rest of a sentence."""
    if len(name) > MAX_NAME_LENGTH:
        raise ValueError(f"is longer than the limit of {MAX_NAME_LENGTH:,} characters; shorten it")
    name = name.replace("\r\n", "\n").replace("\r", "\n")  # as a file's own line ends are read
    if name.isascii():
        return name.strip()
    if any("\ud800" <= char <= "\udfff" for char in name):
        raise ValueError("holds half of a character; type it again")
    # macOS stores accents apart from their letters, and web pages are full of no-break spaces.
    return unicodedata.normalize("NFC", name).replace("\xa0", " ").strip().strip("\ufeff\u200b")

"""Reading a user's text file, however it was saved, and naming it."""

import os
import re
import unicodedata
from pathlib import Path

import charset_normalizer

from simstudy._errors import StudyError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def relative(path: Path, start: Path | None = None) -> Path:
    """The path as seen from `start` or the working folder, or whole if it is on another drive."""
    try:
        return Path(os.path.relpath(path, start))
    except ValueError:
        return path.absolute()


def check_file(path: Path, most_bytes: int) -> None:
    if not path.is_file():
        raise StudyError(f"{path} is not a file" if path.exists() else f"there is no file {path}")
    if (size := path.stat().st_size) > most_bytes:
        raise StudyError(f"{path} has {size / 1e6:,.1f} MB; the limit is {most_bytes / 1e6:g} MB")


def read_text(path: Path, most_bytes: int) -> str:
    """The text with plain line ends, from UTF-8, UTF-16 or the Western Windows code page."""
    return read_decoded(path, most_bytes)[0]


def read_decoded(path: Path, most_bytes: int) -> tuple[str, str]:
    """As `read_text`, with the name of the encoding."""
    check_file(path, most_bytes)
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from None
    # The threshold lets in tables of numbers, which look nothing like a language.
    matches = charset_normalizer.from_bytes(raw, cp_isolation=_ENCODINGS, threshold=100)
    # It ranks them by language, but text that is valid UTF-8 is all but never anything else.
    match = min(matches, key=lambda m: ("\0" in str(m), m.encoding != "utf_8"), default=None)
    if match is None:
        raise StudyError(f"{path} is not text in a known encoding; save it as UTF-8")
    text = str(match)
    if "\0" in text:
        raise StudyError(f"{path} is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a"), match.encoding


def folded(name: object) -> str:
    """The same for names that differ only in case or spacing."""
    return re.sub(r"[\s_.:-]+", "", caseless(str(name)))


def caseless(text: str) -> str:
    """The same for spellings that look the same but for their case."""
    return re.sub("[\u200b-\u200d\ufeff]", "", unicodedata.normalize("NFKC", text)).casefold()

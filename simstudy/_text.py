"""Reading a user's text file, however it was saved, and naming it."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from simstudy._errors import StudyError

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
        text = (raw := path.read_bytes()).decode(encoding := _encoding(raw, path))
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise StudyError(f"{path} is not text in a known encoding; save it as UTF-8") from None
    if "\0" in text:
        raise StudyError(f"{path} is not a text file")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a"), encoding


def _encoding(raw: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    start = raw[:2000]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        raw.decode()
        return "utf-8"
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
    sound = raw.decode(errors="ignore").encode()
    if len(sound) - len(raw.decode("ascii", errors="ignore")) > 2 * (len(raw) - len(sound)):
        raise StudyError(f"{path} is UTF-8 but for a stray byte in line {line}; mend that line")
    return "cp1252"


def folded(name: object) -> str:
    """The same for names that differ only in case or spacing."""
    return re.sub(r"[\s_.:-]+", "", caseless(str(name)))


def caseless(text: str) -> str:
    """The same for spellings that look the same but for their case."""
    return re.sub("[\u200b-\u200d\ufeff]", "", unicodedata.normalize("NFKC", text)).casefold()

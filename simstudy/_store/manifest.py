"""manifest.json: what made a results folder, and a checksum for each of its files."""

import datetime
import hashlib
import importlib.metadata
import io
import json
import platform
from pathlib import Path
from typing import Any

from simstudy._errors import StudyError
from simstudy._store.columns import FORMAT_VERSION
from simstudy._version import __version__

FILE = "manifest.json"
_PACKAGES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "joblib", "hydra-core")


def checksum(source: Path | bytes) -> str:
    """Of a file, or of what it holds."""
    with source.open("rb") if isinstance(source, Path) else io.BytesIO(source) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def write(folder: Path, contents: dict[str, Any]) -> None:
    """Write the manifest of the files that are in `folder`."""
    versions = {name: importlib.metadata.version(name) for name in _PACKAGES}
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    whole = {
        "format_version": FORMAT_VERSION,
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        **contents,
        "versions": {"simstudy": __version__, "python": platform.python_version(), **versions},
        "files": {path.relative_to(folder).as_posix(): checksum(path) for path in files},
    }
    (folder / FILE).write_text(json.dumps(whole, indent=1), encoding="utf-8")


def read_if_there(folder: Path) -> dict[str, Any] | None:
    """The manifest, or None if there is none that can be read. Refuses a newer format."""
    try:
        contents = json.loads((folder / FILE).read_bytes())
        version = int(contents["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if version > FORMAT_VERSION:
        raise StudyError(
            f"{folder} holds results of format version {version}, and this simstudy reads up to "
            f"{FORMAT_VERSION}; upgrade it to open this newer format"
        )
    return contents if isinstance(contents.get("files"), dict) else None


def damaged(folder: Path, manifest: dict[str, Any]) -> list[str]:
    """The listed files that are missing or changed."""
    return [
        name
        for name, expected in manifest["files"].items()
        if not (folder / name).is_file() or checksum(folder / name) != expected
    ]

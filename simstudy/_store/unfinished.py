"""The description of a run that has begun and has not been published."""

import json
from pathlib import Path
from typing import Any

from simstudy._store.folder import HIDDEN, Folder, write_whole

_FILE = "unfinished.json"


def write(folder: Folder, contents: dict[str, Any]) -> None:
    write_whole(folder.hidden / _FILE, json.dumps(contents).encode())


def clear(folder: Folder) -> None:
    (folder.hidden / _FILE).unlink(missing_ok=True)


def read(folder: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads((folder / HIDDEN / _FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None

"""Small results that are slow to find, kept from one command to the next in the user's cache."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterable
from typing import Any

import platformdirs


def remembered(name: str, rests_on: Iterable[bytes], compute: Callable[[], Any]) -> Any:
    """What `compute` returns, which must be plain JSON and depend on `rests_on` alone.

    Only the latest result is kept for each name. One that is outdated, damaged or half written
    fails its checksum and is computed again.
    """
    inputs = b"".join(hashlib.sha256(part).digest() for part in rests_on)
    file = None
    with contextlib.suppress(OSError, RuntimeError):  # there may be no home folder
        file = (
            platformdirs.user_cache_path("simstudy") / "sources" / _checksum(ascii(name).encode())
        )
        stored, _, content = file.read_bytes().partition(b" ")
        if stored == _checksum(inputs + content).encode():
            return json.loads(content)
    content = json.dumps(compute()).encode()
    with contextlib.suppress(OSError):
        if file:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(b"%b %b" % (_checksum(inputs + content).encode(), content))
    return json.loads(content)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]

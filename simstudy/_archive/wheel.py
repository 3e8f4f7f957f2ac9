"""A wheel of the simstudy that is running, so that an archive's reader gets this very code.

No index has simstudy, and an installed copy has no means to build itself. The layout is that of the
binary distribution format (PEP 427).
"""

import base64
import hashlib
import importlib.metadata
import re
import zipfile
from pathlib import Path

from simstudy._config.catalog import CONF
from simstudy._freshness.record import modules
from simstudy._version import __version__

# Only these kinds of file are packed, since a user may have left others in the checkout.
_PACKAGED = {".py", ".R", ".yaml", ".csv", ".html", ".css", ".js", ".md", ".typed"}
_WHEEL = "Wheel-Version: 1.0\nGenerator: simstudy\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def write_wheel(folder: Path) -> str:
    """Write the wheel in this folder, and return its name."""
    homes = {name: modules.ENGINE_ROOT / name for name in modules.SHIPPED}
    homes[f"{modules.ENGINE}/conf"] = CONF
    members = {
        f"{name}/{file.relative_to(home).as_posix()}": file.read_bytes()
        for name, home in sorted(homes.items())
        for file in sorted(home.rglob("*"))
        if file.suffix in _PACKAGED
    }
    installed, info = (
        importlib.metadata.distribution(modules.ENGINE),
        f"simstudy-{__version__}.dist-info",
    )
    metadata = re.sub(
        "(?m)^Version: .*",
        f"Version: {__version__}",
        installed.read_text("METADATA") or "",
        count=1,
    )
    texts = {"METADATA": metadata, "WHEEL": _WHEEL}
    texts |= {
        name: installed.read_text(name) or "" for name in ("entry_points.txt", "licenses/LICENSE")
    }
    members |= {f"{info}/{name}": text.encode() for name, text in texts.items()}
    lines = [
        f"{name},sha256={_digest(content)},{len(content)}" for name, content in members.items()
    ]
    members[f"{info}/RECORD"] = "\n".join([*lines, f"{info}/RECORD,,", ""]).encode()

    name = f"simstudy-{__version__}-py3-none-any.whl"
    with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED) as wheel:
        for member, content in members.items():
            wheel.writestr(member, content)
    return name


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()

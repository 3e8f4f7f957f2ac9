"""Which study a results folder belongs to, so that one never silently replaces another's."""

from pathlib import Path
from typing import Any

from simstudy._config import catalog
from simstudy._config.resolve import Resolved
from simstudy._errors import StudyError
from simstudy._store import manifest, stored_plan
from simstudy._text import relative


def other_study(resolved: Resolved, out: Path) -> str | None:
    """The file of the study whose results or work are in `out`, if that is not this study.

    A file that is no longer there may have been moved or renamed, and so is no other study.
    """
    file = _file_of(out)
    is_built_in = resolved.folder.is_relative_to(catalog.STUDIES)
    if file is None or (is_built_in and "conf" in file.parts):
        return None
    return None if file == resolved.folder / (resolved.file_name or "") else str(relative(file))


def default_folder(resolved: Resolved, suffix: str = "") -> Path:
    """Where a command writes if it is given no `--out`."""
    out = Path("results", resolved.name + suffix, resolved.variant)
    if other := other_study(resolved, out):
        raise StudyError(f"{out} belongs to the study {other}; give this one another with --out")
    # Release 0.3.0 named every study.yaml "study", wherever it lay.
    earlier = Path("results", f"study{suffix}")
    own_file = resolved.folder / (resolved.file_name or "")
    described = _description(earlier / resolved.variant)
    is_from_then = (
        "study_file" not in described and _file_of(earlier / resolved.variant) == own_file
    )
    if is_from_then and not out.exists():
        raise StudyError(
            f"the work of this study is in {earlier}, but its folder is now "
            f"results/{resolved.name}{suffix}; rename the folder, or give --out {earlier}"
        )
    return out


def _description(out: Path) -> dict[str, Any]:
    unfinished = stored_plan.read(out, stored_plan.UNFINISHED)
    return manifest.read_if_there(out) or (unfinished.description if unfinished else {})


def _file_of(out: Path) -> Path | None:
    described = _description(out)
    if not described.get("command") or "study_folder" not in described:
        return None
    folder = (out / described["study_folder"]).resolve()
    typed = Path(described["command"][1]).name  # which is all that release 0.3.0 has stored
    names = (
        [described["study_file"]]
        if "study_file" in described
        else [typed, f"{typed}.yaml", "study.yaml"]
    )
    return next((folder / name for name in names if (folder / name).is_file()), None)

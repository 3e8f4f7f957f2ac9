"""`simstudy archive`: packing a study, its code, its data and its work in one zip file."""

import dataclasses
import json
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

from simstudy._archive.as_run import AsRun, as_run, with_files
from simstudy._archive.contents import Contents
from simstudy._archive.readme import readme
from simstudy._code import inputs, libraries
from simstudy._code.r.session import end_sessions
from simstudy._errors import StudyError
from simstudy._named_tables import named_tables
from simstudy._plan.config import catalog
from simstudy._plan.config.yaml_file import read_yaml, to_yaml
from simstudy._plan.description import measure_fingerprints
from simstudy._store import manifest, stored_plan
from simstudy._store.basis import Basis
from simstudy._store.notes import Accepted, Began, Note, RestsOn, Wrote
from simstudy._store.prune import copy_needed
from simstudy._text import relative

_RESULTS = "results"


class Archived(NamedTuple):
    """The user's files that went in and those left out, and the files that name this machine."""

    code: list[str]
    data: list[str]
    left_out: list[str]
    with_paths: list[str]


def archive(folder: Path, out: Path, leave_out: Collection[str]) -> Archived:
    """Write the archive of a results folder. `out` is replaced only once the new one is whole."""
    if out.suffix.lower() != ".zip" or out.is_dir():
        raise StudyError(f"--out must name a file that ends in .zip, not {out}")
    try:
        run = as_run(folder)
    finally:
        end_sessions()
    list(named_tables(run.results))  # which a reader must be able to make
    contents = Contents(run, leave_out)
    out.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".simstudy-") as scratch:
        made = Path(scratch, "made")
        _write_study(run, contents, made)
        _write_results(run, contents, made / _RESULTS)
        members = _members(contents, made)
        with zipfile.ZipFile(
            Path(scratch, out.name), "w", zipfile.ZIP_DEFLATED, strict_timestamps=False
        ) as packed:
            for name, file in sorted(members.items()):
                packed.write(file, f"{out.stem}/{name}")
        with_paths = _naming_this_machine(run, contents, members)
        Path(scratch, out.name).replace(out)
    return Archived(
        [*contents.code], [*contents.data], [*map(inputs.shown, contents.left_out)], with_paths
    )


def _members(contents: Contents, made: Path) -> dict[str, Path]:
    """Each file of the archive by its name there."""
    ours = {f.relative_to(made).as_posix(): f for f in made.rglob("*") if f.is_file()}
    members = {contents.in_archive(name): file for name, file in ours.items()}
    members["README.md"] = members.pop(contents.in_archive("README.md"))
    for place, file in (contents.code | contents.data).items():
        name = contents.in_archive(place)
        if name in members or place.startswith(f"{_RESULTS}/"):
            raise StudyError(f"the study reads {place}, but an archive needs that name; move it")
        members[name] = file
    return members


def _moved(run: AsRun, contents: Contents, keys: dict[str, Any], start: Path) -> dict[str, Any]:
    """A study's keys, with its files where the archive has them, as seen from `start`."""
    here, study_folder = run.results.path.resolve(), run.plan.folders.study
    found = with_files(keys, lambda name: start / contents.place_of((here / name).resolve()))
    patterns = [Path(pattern).expanduser() for pattern in keys["inputs"]]
    return found | {
        "inputs": [
            (relative(p, study_folder) if p.is_absolute() else p).as_posix() for p in patterns
        ]
    }


def _write_study(run: AsRun, contents: Contents, made: Path) -> None:
    defaults = read_yaml(catalog.CONF / "defaults.yaml")
    stored = run.results.manifest
    keys = _moved(run, contents, run.keys, Path())
    keys = {
        k: v for k, v in keys.items() if v != defaults[k] or k in ("seed", "replicates", "alpha")
    }
    of_measures = {
        name for each in measure_fingerprints(run.plan).values() for name in each.installed
    }
    versions = libraries.needed_by(of_measures) | stored["versions"] | stored["libraries"]
    pinned = {name.lower().replace("_", "-"): version for name, version in versions.items()}
    del pinned["python"]
    texts = {
        "study.yaml": to_yaml(keys),
        "requirements.txt": "".join(f"{name}=={pinned[name]}\n" for name in sorted(pinned)),
        "README.md": readme(run, contents),
    }
    if packages := stored["r_packages"]:
        lines = [f"{name},{version}\n" for name, version in packages.items()]
        texts["r-packages.csv"] = "".join(["package,version\n", *lines])
    made.mkdir()
    for name, text in texts.items():
        (made / name).write_text(text, encoding="utf-8")


def _write_results(run: AsRun, contents: Contents, folder: Path) -> None:
    """The result files and the work under them, with no record of where anything was."""
    results = run.results
    for name in results.manifest["files"]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(results.path / name, folder / name)
    moved = {
        "command": ["run", "study.yaml", "--out", _RESULTS],
        "study": _moved(run, contents, results.manifest["study"], Path("..")),
        "study_folder": "..",
    }
    stored = results.manifest | moved | {"inputs": _portable(results.manifest["inputs"])}
    (folder / manifest.FILE).write_text(json.dumps(stored, indent=1), encoding="utf-8")
    copy_needed(run.work, folder, _portable_note)
    plan = run.work.plan
    plan = dataclasses.replace(
        plan, description=plan.description | moved, present=_portable(plan.present)
    )
    stored_plan.write(folder, stored_plan.PUBLISHED, plan)


def _portable(basis: Basis) -> Basis:
    """Without the files that have absolute names, which mean nothing on another machine."""
    return {name: value for name, value in basis.items() if not _is_absolute(name)}


def _is_absolute(name: str) -> bool:
    return Path(name).is_absolute() or Path(name.partition(":")[2]).is_absolute()


def _portable_note(note: Note) -> Note:
    if isinstance(note, Began):
        return dataclasses.replace(note, study_folder=".")
    if isinstance(note, RestsOn | Accepted):
        return dataclasses.replace(note, basis=_portable(note.basis))
    if isinstance(note, Wrote):
        return Wrote([name for name in note.files if not _is_absolute(name)])
    return note


def _naming_this_machine(run: AsRun, contents: Contents, members: dict[str, Path]) -> list[str]:
    """The files in which the user's own code, values or messages spell out a folder."""
    folders = [
        f"{each}/" for each in (run.plan.folders.study, Path.home(), Path(sys.prefix)) if each.name
    ]
    data = {contents.in_archive(place) for place in contents.data}
    texts = {
        name: file.read_bytes().decode(errors="replace")
        for name, file in members.items()
        if name not in data and file.suffix not in (".parquet", ".work")
    }
    texts[f"{_RESULTS}/failures.parquet"] = "\n".join(run.results.failures["message"])
    return [name for name, text in texts.items() if any(each in text for each in folders)]

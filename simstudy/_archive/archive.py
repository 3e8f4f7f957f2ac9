"""`simstudy archive`: packing a study, its code, its data and its work in one zip file."""

import dataclasses
import json
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from packaging.utils import canonicalize_name

from simstudy._archive.as_run import AsRun, as_run, with_files
from simstudy._archive.contents import Choice, Contents
from simstudy._archive.readme import readme
from simstudy._archive.wheel import write_wheel
from simstudy._config.yaml_file import to_yaml
from simstudy._errors import StudyError
from simstudy._freshness.record import files, libraries
from simstudy._freshness.record.dependencies import FILE, LISTING
from simstudy._freshness.record.files import Folders
from simstudy._housekeeping.prune import by_run, needed
from simstudy._plan.description import measure_fingerprints
from simstudy._r import end_sessions
from simstudy._report.named_tables import named_tables
from simstudy._store import manifest, stored_plan, work_file
from simstudy._store.notes import Accepted, Began, Dependencies, Entry, Planned, Used, name_of
from simstudy._store.store import SETTLED, work_folder
from simstudy._study import defaults
from simstudy._text import relative

_RESULTS = "results"


class Archived(NamedTuple):
    """The user's files that went in and those left out, and the files that name this machine."""

    code: list[str]
    data: list[str]
    left_out: list[str]
    with_paths: list[str]


def archive(folder: Path, out: Path, choice: Choice) -> Archived:
    """Write the archive of a results folder. `out` is replaced only once the new one is whole."""
    if out.suffix.lower() != ".zip" or out.is_dir():
        raise StudyError(f"--out must name a file that ends in .zip, not {out}")
    if out.exists() and not _is_an_archive(out):
        raise StudyError(f"{out} is there already, and is not simstudy's; give another --out")
    try:
        run = as_run(folder)
    finally:
        end_sessions()
    for fault in named_tables(run.results)[1]:  # a reader must be able to make them
        raise StudyError(f"{fault}. Mend it, or drop it with ~tables.NAME, and run the study again")
    contents = Contents(run, choice)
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
        [*contents.code], [*contents.data], [*map(files.shown, contents.left_out)], with_paths
    )


def _is_an_archive(file: Path) -> bool:
    if not zipfile.is_zipfile(file):
        return False
    with zipfile.ZipFile(file) as packed:
        return any(name.endswith(f"/{_RESULTS}/manifest.json") for name in packed.namelist())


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
    moved = with_files(keys, lambda name: start / contents.place_of((here / name).resolve()))
    patterns = [Path(pattern).expanduser() for pattern in keys["inputs"]]
    return moved | {
        "inputs": [
            (relative(p, study_folder) if p.is_absolute() else p).as_posix() for p in patterns
        ]
    }


def _write_study(run: AsRun, contents: Contents, made: Path) -> None:
    # These stay, so that the study gives the same figures if a default should change.
    always = ("seed", "replicates", "alpha", "empirical_se_mcse")
    stored = run.results.manifest
    keys = _moved(run, contents, run.keys, Path())
    keys = {k: v for k, v in keys.items() if v != defaults()[k] or k in always}
    made.mkdir()
    texts = {
        "study.yaml": to_yaml(keys),
        "requirements.txt": _requirements(run, wheel=write_wheel(made)),
        "README.md": readme(run, contents),
    }
    if packages := stored["r_packages"]:
        lines = [f"{name},{version}\n" for name, version in packages.items()]
        texts["r-packages.csv"] = "".join(["package,version\n", *lines])
    for name, text in texts.items():
        (made / name).write_text(text, encoding="utf-8")


def _requirements(run: AsRun, wheel: str) -> str:
    """The lines for pip.

    A library that came from no index is not asked of one, where its name may be a stranger's.
    """
    stored = run.results.manifest
    of_measures = {
        name for each in measure_fingerprints(run.plan).values() for name in each.installed
    }
    versions = libraries.used_by(of_measures) | stored["versions"] | stored["libraries"]
    lines = [f"./{wheel}"]
    for name, version in sorted({canonicalize_name(k): v for k, v in versions.items()}.items()):
        if name in ("python", "simstudy"):
            continue
        if libraries.is_from_index(name):
            lines.append(f"{name}=={version}")
        else:
            lines.append(
                f"# {name} {version} came from no index; install it from its authors' source."
            )
    return "".join(f"{line}\n" for line in lines)


def _write_results(run: AsRun, contents: Contents, folder: Path) -> None:
    """The result files and the work behind them, with no record of where anything was."""
    results = run.results
    for name in results.manifest["files"]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(results.path / name, folder / name)
    moved = {
        "command": ["run", "study.yaml", "--out", _RESULTS],
        "study": _moved(run, contents, defaults() | results.manifest["study"], Path("..")),
        "study_folder": "..",
        "study_file": "study.yaml",
    }
    stored = results.manifest | moved | {"inputs": _portable(results.manifest["inputs"])}
    (folder / manifest.FILE).write_text(json.dumps(stored, indent=1), encoding="utf-8")
    work_folder(folder).mkdir(parents=True)
    for name, chunks, notes in by_run(run.work.store, [*needed(run.work, cut=True).values()]):
        if chunks or notes:
            file = work_folder(folder) / (name + SETTLED)
            work_file.replace(file, chunks, [*map(_portable_note, notes)])
    plan = run.work.plan
    plan = dataclasses.replace(
        plan, description=plan.description | moved, present=_portable(plan.present)
    )
    stored_plan.write(folder, stored_plan.PUBLISHED, plan)


def _portable(dependencies: Dependencies) -> Dependencies:
    """With each absolute path replaced by a name that says nothing of this machine's folders."""
    portable = {}
    for name, value in dependencies.items():
        kind, colon, path = (
            name.partition(":") if name.startswith((FILE, LISTING)) else ("", "", name)
        )
        if Path(path).is_absolute():
            if kind + colon == LISTING:  # a reader has no such folder, and so no file matches
                value = Folders(Path(), Path()).listing("")
            name = f"{kind}{colon}<elsewhere {name_of(path)[:6]}>/{Path(path).name}"
        portable[name] = value
    return portable


def _portable_note(note: Entry) -> Entry:
    if isinstance(note, Began):
        return Began(note.run, ".", note.parts, note.settings, sources=_portable(note.sources))
    if isinstance(note, Planned | Used | Accepted):
        return dataclasses.replace(note, dependencies=_portable(note.dependencies))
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
        if name not in data and file.suffix not in (".parquet", ".work", ".whl")
    }
    texts[f"{_RESULTS}/failures.parquet"] = "\n".join(run.results.failures["message"])
    return [name for name, text in texts.items() if any(each in text for each in folders)]

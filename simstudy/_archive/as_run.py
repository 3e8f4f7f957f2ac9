"""The study as it was run, with the proof that the present code is what made its results."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from simstudy._checks import TARGET
from simstudy._code.references import split_file
from simstudy._config.places import leaves
from simstudy._config.resolve import resolve
from simstudy._config.yaml_file import to_yaml
from simstudy._errors import StudyError, listed
from simstudy._freshness.causes import changes
from simstudy._freshness.record.validity import Validity
from simstudy._plan.description import measure_digests, study_keys
from simstudy._plan.plan import Plan
from simstudy._results.results import Results, load_finished
from simstudy._store import manifest, stored_plan
from simstudy._store.store import Store
from simstudy._store.work import Work
from simstudy._study import NAMED_FUNCTIONS, SINGLE_FUNCTIONS, models_of


class AsRun(NamedTuple):
    """A finished study with its code loaded, from which an archive is made.

    `keys` are those of the study, with the files named from the results folder.
    """

    results: Results
    keys: dict[str, Any]
    plan: Plan
    work: Work
    validity: Validity


def as_run(folder: Path) -> AsRun:
    """Raises a `StudyError` unless a run of these keys would now find all its work stored."""
    results = load_finished(folder)
    keys = _keys(results)
    published = stored_plan.read(folder, stored_plan.PUBLISHED)
    if published is None:
        raise StudyError(f"{folder} has no work of this release; run the study again first")
    study_folder = (results.path.resolve() / results.manifest["study_folder"]).resolve()
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "study.yaml")
        absolute = with_files(keys, lambda name: (results.path.resolve() / name).resolve())
        file.write_text(to_yaml(absolute), encoding="utf-8")
        plan = Plan(resolve(file).study, study_folder)

    store = Store(folder)
    validity, work = Validity(store, plan.current()), Work.published(published, store)
    faults = [
        words
        for provenance in sorted(work.provenances())
        for words in changes(plan, provenance, validity)
    ]
    before = results.manifest["fingerprints"].get("measures", {})
    faults += [
        f"the measure {k} has changed"
        for k, v in measure_digests(plan).items()
        if v != before.get(k)
    ]
    if plan.cells != published.cells:
        faults.append("the functions' arguments have changed")
    if work.missing() or manifest.damaged(folder, results.manifest):
        faults.append("some of the results or their work is damaged or missing")
    if faults:
        raise StudyError(
            f"the present code did not make these results: {listed(dict.fromkeys(faults), 4)}; "
            "run the study again first, with --reuse if the change is harmless"
        )
    return AsRun(results, keys, plan, work, validity)


def with_files(keys: dict[str, Any], moved: Callable[[Path], Path]) -> dict[str, Any]:
    """A study's keys, with the file of each function in another place."""

    def reference(text: str) -> str:
        parts = split_file(text)
        return f"{moved(parts[0]).as_posix()}:{parts[1]}" if parts else text

    def function(spec: Any) -> Any:
        return spec and spec | {TARGET: reference(spec[TARGET])}

    changed = keys | {key: function(keys[key]) for key in SINGLE_FUNCTIONS}
    changed |= {key: {k: function(v) for k, v in keys[key].items()} for key in NAMED_FUNCTIONS}
    return changed | {"measures": [*map(reference, keys["measures"])]}


def _keys(results: Results) -> dict[str, Any]:
    if not models_of(results.manifest["study"]):
        raise StudyError("these results came from another program, so there is no study to archive")
    if "solved" in results.manifest:
        raise StudyError("the results of `solve` cannot be archived; run the study at the solution")
    if "study_folder" not in results.manifest:
        raise StudyError(f"{results.path} is from an earlier release; run the study again first")
    keys = study_keys(results.manifest)
    for place, value in leaves({k: v for k, v in keys.items() if k not in ("labels", "tables")}):
        if isinstance(value, str) and value.startswith("<") and value[1:-1].isidentifier():
            raise StudyError(
                f"{'.'.join(place).removesuffix('.' + TARGET)} is {value}, which was made in a "
                "notebook or script and has no file to archive; put the functions in a file, name "
                "them in a study.yaml, and run that"
            )
    return keys

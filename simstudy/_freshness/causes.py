"""Saying why a run computes again what an earlier run has stored.

There are two kinds of cause. Work may be stored for the very cell, and depend on something that has
changed. Or the study may now ask for other cells, as after a new seed or a new argument.
"""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from simstudy._checks import REPLICATES
from simstudy._errors import StudyError, listed
from simstudy._freshness.record import files
from simstudy._freshness.record.dependencies import CODE, ENGINE, LIBRARY, describe_change
from simstudy._freshness.record.validity import Validity
from simstudy._plan.plan import Plan
from simstudy._store.cells import overlap
from simstudy._store.chunks import Provenance
from simstudy._store.notes import Began
from simstudy._store.store import Store, new_run
from simstudy._store.stored_plan import StoredPlan
from simstudy._study import keys_of_results

_OWN_CODE = "its code"
_SETTING = "the setting"
_OF_A_MODEL = ("the model's argument ", "model '", 'model "')
# The settings that begin so key the model's generators.
_KEYS_THE_DRAWS = (*_OF_A_MODEL, "setup's argument ")
_MOST_SETTINGS = 100
_MOST_LINES = 8


class _Cause(NamedTuple):
    """One reason to compute again. Two kinds also change the draws, which a user can prevent."""

    words: str
    new_argument: str | None = None
    old_name: str | None = None  # of a method that has been renamed


def began(plan: Plan, store: Store) -> Began:
    """The note with which a run starts, from which later runs can tell what differs."""
    return Began(
        run=new_run(store),
        study_folder=str(plan.folders.study),
        parts={each.what: each.fingerprint.parts for each in plan.functions},
        settings={method: _settings(plan, method) for method in plan.functions.methods},
        working_folder=plan.folders.name(str(plan.folders.working)),
        sources={plan.folders.name(file): files.digest(Path(file)) for file in plan.sources},
    )


def _settings(plan: Plan, method: str) -> dict[str, str]:
    """In words, what decides the keys of a method's cells, beside the grid's plain values."""
    study, functions, keys = plan.study, plan.functions, next(iter(plan.keys.values()))
    own, describe_value = functions.methods[method], keys.describe_value
    settings = {_OWN_CODE: own.fingerprint.digest, "the seed": str(study.seed)}
    settings["keep_replicates"] = str(study.keep_replicates).lower()
    settings |= {
        f"the key {key}": describe_value(value) for key, value in keys_of_results(study).items()
    }
    if plan.units:
        settings |= {"alpha": str(study.alpha), "the reference": str(study.reference)}
        settings |= {"the list of measures": listed(plan.rules(0).further) or "empty"}
        if plan.rules(0).level:
            settings["nominal_coverage"] = str(study.nominal_coverage)
        if plan.program.paired_until:
            settings[f"the reference's {REPLICATES}"] = str(plan.program.paired_until)
    common = {part: None for parts in functions.common.values() for part in parts}
    for part in (*common, *functions.with_steps[method]):
        whose = "the method's" if part is own else f"{part.what}'s"
        if part is not own and part.call.role != "model":
            settings[part.what] = "used"
        values = {k: describe_value(v) for k, v in study.options.items() if part.takes(k)}
        values |= {k: "on the grid" for k in plan.grid.parameters if part.takes(k)}
        values |= {k: describe_value(v) for k, v in part.options.items()}
        if part.call.role in ("model", "setup"):  # whose defaults key the generators too
            values = {k: describe_value(v) for k, v in part.defaults.items()} | values
            values = {k: v for k, v in values.items() if k not in keys.same_draws}
        settings |= {f"{whose} argument {key}": value for key, value in values.items()}
    for axis in plan.grid.axes:
        for label, values in zip(axis.labels[:_MOST_SETTINGS], axis.values, strict=False):
            digests = [describe_value(value) for value in values.values()]
            if axis.named or any(digest.startswith("#") for digest in digests):
                settings[f"{_SETTING} {label} of {axis.key}"] = "#" + ",".join(digests)
    return settings


def passed_over(wanted: StoredPlan, validity: Validity) -> Iterator[set[Provenance]]:
    """For each cell with a gap, the provenances of work that would fill it if it still counted."""
    for cell, count in validity.work(wanted).cells():
        stored = validity.store.chunks.get(cell.key, [])
        gaps = cell.gaps(count) if stored else []
        useful = {p.provenance for p in stored if gaps and overlap(gaps, [(p.start, p.stop)])}
        if unfit := {provenance for provenance in useful if not validity.counts(provenance)}:
            yield unfit


def refuse_to_drop_earlier_release(wanted: StoredPlan, validity: Validity) -> None:
    """Work of another release is most likely sound, but that release may have recorded less."""
    for provenance in (
        provenance for provenances in passed_over(wanted, validity) for provenance in provenances
    ):
        if ENGINE in validity.judge(provenance).changed and not validity.is_stale(provenance):
            raise StudyError(
                f"{validity.store.folder} has work that another release of simstudy stored. Give "
                "--reuse once (reuse=True) to test that work and keep it, or --fresh to compute "
                "everything again"
            )


def causes(plan: Plan, wanted: StoredPlan, validity: Validity, *, tried_reuse: bool) -> list[str]:
    """A line for each reason why stored work does not fill this plan's gaps."""
    store = validity.store
    if not store.notes_by_run:
        return []
    nearest = {
        _nearest(provenances, validity): None for provenances in passed_over(wanted, validity)
    }
    # Each cause goes with a method that it bears on.
    reasons = [(_Cause(w), o.method) for o in nearest for w in changes(plan, o, validity)]
    in_sums: set[str] = set()
    in_new_cells: dict[str, set[str]] = {}  # by method, the models of those cells
    earlier = {
        what for run in store.notes_by_run if run in store.runs for what in store.runs[run].parts
    }
    for cell, count in validity.work(wanted).cells():
        if cell.key not in store.chunks:
            if (model := plan.model(cell.scenario).what) in earlier:  # a new one needs no cause
                in_new_cells.setdefault(cell.method, set()).add(model)
        elif any(p.kind == "sums" and overlap(cell.gaps(count), [p[2:4]]) for p in cell.chunks):
            in_sums.add(cell.method)
    reasons = [(cause, method) for cause, method in reasons if method not in in_sums]
    can_reuse = bool(reasons) and not (tried_reuse or all(map(validity.is_stale, nearest)))
    for method in plan.functions.methods:
        if method in in_sums:
            reasons.append((_Cause("sums cannot be cut at this number of replicates"), method))
        if method in in_new_cells:
            others = _other_cells(plan, method, in_new_cells[method], store)
            reasons += [(cause, method) for cause in others]

    affected: dict[_Cause, dict[str, None]] = {}
    for cause, method in reasons:
        affected.setdefault(cause, {})[plan.functions.methods[method].what] = None
    lines = [
        f"{cause.words}, so work of {listed(methods, 4)} is computed again"
        for cause, methods in affected.items()
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and there are {len(lines) - _MOST_LINES} more such causes"]
    lines += _ways_to_keep_draws(plan, affected)
    if can_reuse:
        lines.append(
            "the old work stays stored, and if a change is harmless, --reuse keeps it in use"
        )
    return lines


def _ways_to_keep_draws(plan: Plan, reasons: Collection[_Cause]) -> Iterator[str]:
    """New draws move every figure by Monte Carlo error, which an author may not want."""
    added = [cause.new_argument for cause in reasons if cause.new_argument]
    if added:
        names = ", ".join(dict.fromkeys([*plan.study.same_draws, *added]))
        yield (
            "every data set is drawn anew; to keep the earlier draws, add this line to the study: "
            f"same_draws: [{names}]"
        )
    for name in (cause.old_name for cause in reasons if cause.old_name):
        yield (
            "to keep its numbers, give the method its old name again, and the new one in the "
            f"study's labels: {{{name}: NEW NAME}}"
        )


def _nearest(provenances: set[Provenance], validity: Validity) -> Provenance:
    """The provenance that differs least from the present, so that no undone edit is named."""
    return min(
        sorted(provenances, reverse=True), key=lambda each: len(validity.judge(each).changed)
    )


def changes(plan: Plan, provenance: Provenance, validity: Validity) -> list[str]:
    """In words, why work of this provenance does not count. It is empty if the work does."""
    if not validity.has_record(provenance):
        return ["the record of what some stored work depends on is damaged"]
    before, changed, *_ = validity.judge(provenance)
    lines = ["the spot check has found stored work to be stale"] * validity.is_stale(provenance)
    for name, now in changed.items():
        if not name.startswith(CODE):
            lines.append(describe_change(name, before[name], now))
        elif not changed.keys() & {ENGINE, LIBRARY + "Python"}:  # which may change any fingerprint
            lines += _of_code(
                plan, name.removeprefix(CODE), validity.store.runs.get(provenance.run)
            )
    return list(dict.fromkeys(lines))


def _of_code(plan: Plan, what: str, run: Began | None) -> list[str]:
    now = next((each.fingerprint for each in plan.functions if each.what == what), None)
    if now is None:
        return [f"{what} is no longer in the study"]
    if now.opaque:
        return [f"changes to {listed(sorted(now.opaque))} cannot be seen"]
    before = run.parts.get(what, {}) if run else {}
    changed = [label for label, digest in now.parts.items() if before.get(label, digest) != digest]
    return [f"{label} has changed" for label in changed or [f"the code of {what}"]]


def _other_cells(plan: Plan, method: str, models: set[str], store: Store) -> Iterator[_Cause]:
    """How the study differs from the nearest one with work of this method under these models."""
    arguments = tuple(f"{model}'s argument " for model in models)

    def relevant(settings: dict[str, str]) -> dict[str, str]:
        return {
            name: value
            for name, value in settings.items()
            if name.startswith(arguments) or not name.startswith(_OF_A_MODEL)
        }

    now = relevant(_settings(plan, method))
    earlier = [
        {name: relevant(settings) for name, settings in run.settings.items()}
        for run in reversed(store.runs.values())
        if run.run in store.notes_by_run and models & run.parts.keys()
    ]
    own = [each[method] for each in earlier if method in each]
    kept_alike = [each for each in own if each["keep_replicates"] == now["keep_replicates"]]
    if own:
        yield from min(([*_differences(each, now)] for each in kept_alike or own), key=len)
        return
    for settings in earlier:
        for name, before in settings.items():
            is_same = before[_OWN_CODE] == now[_OWN_CODE] and not any(_differences(before, now))
            if is_same and name not in plan.functions.methods:
                words = (
                    f"method {name!r} has been renamed, and its name keys its work and its draws"
                )
                yield _Cause(words, old_name=name)
                return


def _differences(before: dict[str, str], now: dict[str, str]) -> Iterator[_Cause]:
    if before["keep_replicates"] != now["keep_replicates"]:
        yield _Cause("keep_replicates has changed, and rows and sums are stored apart")
        return
    for name in dict.fromkeys([*now, *before]):
        if name == _OWN_CODE or before.get(name) == now.get(name):
            continue
        if name in before and name in now:
            is_plain = "#" not in before[name] + now[name]
            how = f"was {before[name]} and is now {now[name]}" if is_plain else "has changed"
            yield _Cause(f"{name} {how}")
        elif name.startswith(_SETTING):
            continue  # a grid may grow or shrink
        elif name in now:
            argument = name.split()[-1] if name.startswith(_KEYS_THE_DRAWS) else None
            yield _Cause(f"{name} is new", new_argument=argument)
        else:
            yield _Cause(f"{name} has gone")

"""Saying why a run computes again what an earlier run has stored.

There are two kinds of cause. Work may be stored for the very cell, and rest on something that has
changed. Or the study may now ask for other cells, as after a new seed or a new argument.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from simstudy._code import inputs
from simstudy._errors import listed
from simstudy._plan.plan import Plan
from simstudy._store.basis import ABSENT, CODE, DECLARED, ENGINE, FILE, LIBRARY, LISTING
from simstudy._store.cells import overlap
from simstudy._store.notes import Began
from simstudy._store.pieces import Origin
from simstudy._store.store import Store, new_run, old_work_folder
from simstudy._store.stored_plan import StoredPlan
from simstudy._store.validity import Validity
from simstudy._store.work import UsableWork

_OWN_CODE = "its code"
_SETTING = "the setting"
# The settings that begin so key the model's generators.
_KEYS_THE_DRAWS = ("the model's argument ", "setup's argument ")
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
    )


def _settings(plan: Plan, method: str) -> dict[str, str]:
    """In words, what decides the keys of a method's cells, beside the grid's plain values."""
    study, functions, spelt = plan.study, plan.functions, plan.keys.spelt
    own = functions.methods[method]
    found = {_OWN_CODE: own.fingerprint.digest, "the seed": str(study.seed)}
    found["keep_replicates"] = str(study.keep_replicates).lower()
    if plan.unit:
        found |= {"alpha": str(study.alpha), "the reference": str(study.reference)}
        found |= {"the list of measures": listed(plan.program.further) or "empty"}
    for part in (*functions.common, *functions.with_steps[method]):
        whose = "the method's" if part is own else f"{part.what}'s"
        if part not in (own, functions.model):
            found[part.what] = "used"
        values = {k: spelt(v) for k, v in study.options.items() if part.takes(k)}
        values |= {k: "on the grid" for k in plan.grid.parameters if part.takes(k)}
        values |= {k: spelt(v) for k, v in part.options.items()}
        if part in (functions.model, functions.setup):  # whose defaults key the generators too
            values = {k: spelt(v) for k, v in part.defaults.items()} | values
            values = {k: v for k, v in values.items() if k not in plan.keys.same_draws}
        found |= {f"{whose} argument {key}": value for key, value in values.items()}
    for axis in plan.grid.axes:
        for label, values in zip(axis.labels[:_MOST_SETTINGS], axis.values, strict=False):
            digests = [spelt(value) for value in values.values()]
            if axis.named or any(digest.startswith("#") for digest in digests):
                found[f"{_SETTING} {label} of {axis.key}"] = "#" + ",".join(digests)
    return found


def causes(plan: Plan, wanted: StoredPlan, usable: UsableWork) -> list[str]:
    """A line for each reason why stored work does not fill this plan's gaps."""
    store = usable.store
    if not store.notes_by_run:
        if any(old_work_folder(store.folder).glob("*.parquet")):
            return [
                "the stored work is from an earlier release of simstudy, which did not record the "
                "files and libraries that it rests on, so it is computed again this once"
            ]
        return []

    gaps = _gaps(wanted, usable)
    found: list[tuple[_Cause, str]] = []  # each with a method that it bears on
    can_reuse = False
    for origin in gaps.passed_over:
        changed = changes(plan, origin, usable)
        can_reuse |= bool(changed)
        for words in changed or [_without_change(origin, usable.validity)]:
            found.append((_Cause(words), origin.method))
    for method in plan.functions.methods:
        if method in gaps.in_sums:
            found.append((_Cause("sums cannot be cut at this number of replicates"), method))
        if method in gaps.in_new_cells:
            found += [(cause, method) for cause in _other_cells(plan, method, store)]

    affected: dict[_Cause, dict[str, None]] = {}
    for cause, method in found:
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


class _Gaps(NamedTuple):
    """What a plan lacks, by what the store has in its place."""

    passed_over: list[Origin]  # of work that would serve, if it still counted
    in_sums: set[str]  # the methods whose sums reach past the last replicate
    in_new_cells: set[str]  # the methods with a cell for which nothing is stored


def _gaps(wanted: StoredPlan, usable: UsableWork) -> _Gaps:
    store, validity = usable.store, usable.validity
    passed_over: dict[Origin, None] = {}
    in_sums, in_new_cells = set(), set()
    for cell, count in usable.work(wanted).cells():
        gaps = cell.gaps(count)
        pieces = store.pieces.get(cell.key, []) if gaps else []
        useful = [p for p in pieces if overlap(gaps, [(p.start, p.stop)])]
        unfit = [piece.origin for piece in useful if not validity.is_usable(piece.origin)]
        if any(piece.kind == "sums" and validity.is_usable(piece.origin) for piece in useful):
            in_sums.add(cell.method)
        elif unfit:
            passed_over[_nearest(unfit, validity)] = None
        elif gaps and not pieces:
            in_new_cells.add(cell.method)
    return _Gaps(list(passed_over), in_sums, in_new_cells)


def _ways_to_keep_draws(plan: Plan, found: Collection[_Cause]) -> Iterator[str]:
    """New draws move every figure by Monte Carlo error, which an author may not want."""
    added = [cause.new_argument for cause in found if cause.new_argument]
    if added:
        names = ", ".join(dict.fromkeys([*plan.study.same_draws, *added]))
        yield (
            "every data set is drawn anew; to keep the earlier draws, add this line to the study: "
            f"same_draws: [{names}]"
        )
    for name in (cause.old_name for cause in found if cause.old_name):
        yield (
            "to keep its numbers, give the method its old name again, and the new one in the "
            f"study's labels: {{{name}: NEW NAME}}"
        )


def _nearest(origins: list[Origin], validity: Validity) -> Origin:
    """The origin that differs least from the present, so that no undone edit is named."""
    latest_first = sorted(set(origins), reverse=True)
    return min(latest_first, key=lambda origin: len(validity.changed(origin.basis)))


def _without_change(origin: Origin, validity: Validity) -> str:
    if validity.is_stale(origin):
        return "the spot check has found stored work to be stale"
    return "the record of what some stored work rests on is damaged"


def changes(plan: Plan, origin: Origin, usable: UsableWork) -> list[str]:
    """In words, what has changed of all that work of this origin rests on."""
    basis, names = usable.validity.basis(origin.basis), usable.validity.changed(origin.basis)
    if LIBRARY + "Python" in names:  # whose bytecode is in every fingerprint
        names = [name for name in names if not name.startswith(CODE)]
    found: list[str] = []
    for name in names:
        if name.startswith(CODE):
            found += _of_code(plan, name.removeprefix(CODE), usable.store.runs.get(origin.run))
        else:
            found.append(_of_input(name, basis[name], usable.now(name)))
    return list(dict.fromkeys(found))


def _of_code(plan: Plan, what: str, run: Began | None) -> list[str]:
    now = next((each.fingerprint for each in plan.functions if each.what == what), None)
    if now is None:
        return [f"{what} is no longer in the study"]
    if now.opaque:
        return [f"changes to {listed(sorted(now.opaque))} cannot be seen"]
    before = run.parts.get(what, {}) if run else {}
    changed = [label for label, digest in now.parts.items() if before.get(label, digest) != digest]
    return [f"{label} has changed" for label in changed or [f"the code of {what}"]]


def _of_input(name: str, before: str, now: str) -> str:
    kind, _, subject = name.partition(":")
    if name.startswith(FILE) and now == ABSENT:
        return f"the file {inputs.shown(subject)} has gone, and work of several versions is stored"
    if name.startswith(FILE):
        return f"the file {inputs.shown(subject)} " + (
            "is new" if before == ABSENT else "has changed"
        )
    if name.startswith(LISTING):
        return f"other files match {inputs.shown(subject)}"
    if name == DECLARED:
        differing = set(before.splitlines()) ^ set(now.splitlines())
        return f"the list of inputs has changed ({listed(sorted(differing), 3)})"
    if name == ENGINE:
        return "this release of simstudy gives other numbers than the one that stored the work"
    package = "" if name.startswith(LIBRARY) or subject == "R" else f"the {kind} "
    return f"{package}{subject} has gone from version {before} to {now}"


def _other_cells(plan: Plan, method: str, store: Store) -> Iterator[_Cause]:
    """How the study differs from the nearest one for which this method's work is stored."""
    now = _settings(plan, method)
    earlier = [
        run.settings for run in reversed(store.runs.values()) if run.run in store.notes_by_run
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

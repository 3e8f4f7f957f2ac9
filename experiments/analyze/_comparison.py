"""One comparison of two methods: the choices that its data settle, and what each analysis finds."""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from estimators import DataError, FitError, FitWarning, Readings
from estimators.limits_of_agreement import Limits
from experiments.analyze import (
    _design,
    band,
    concordance,
    heteroscedastic,
    intraclass,
    limits,
    mixed,
    probability,
    regression,
    tdi,
)
from experiments.analyze._assumptions import (
    Assumption,
    assumptions,
    look_paired,
    true_value_changes,
)
from experiments.analyze._compiling import compiled_first
from experiments.analyze._findings import Findings, Skipped
from experiments.analyze._order import arranged
from experiments.analyze._outliers import Outlier, outliers
from experiments.analyze.reader.forms import Found
from experiments.analyze.settings import Settings
from simstudy import StudyError
from simstudy.extend import listed

ANALYSES = {
    module.__name__.rpartition(".")[2]: module
    for module in (
        limits,
        tdi,
        mixed,
        heteroscedastic,
        band,
        probability,
        concordance,
        intraclass,
        regression,
    )
}
_SLOWEST_TO_COMPILE = (
    "mixed",
    "heteroscedastic",
    "band",
    "probability",
    "tdi",
    "regression",
    "limits",
    "concordance",
    "intraclass",
)
_MOST_REHEARSED = 500  # subjects, which are enough to take the paths that more would
_NEED_A_FIXED_VALUE = ("heteroscedastic", "probability")
_NEED_EACH_READING_ONCE = ("mixed", "intraclass", *_NEED_A_FIXED_VALUE)
_SHARED = "its model has no place for repeated readings within a visit"
_DEPENDENT = "it needs independent subjects, and these rows are like one recording"
_CHANGING = (
    "it assumes that each subject has one true value, but here that changes between pairs "
    "(naming it in --only runs it regardless)"
)


@dataclass(kw_only=True)
class Comparison:
    """`found` has the readings in a fixed arrangement, and `data` on the scale of the analyses.

    `as_read` has them as they were read, and `columns` the column that each had there.

    Nothing in `settings` about the links is left open. `limits` is there whatever was asked for.
    """

    found: Found
    data: Readings
    as_read: Readings
    columns: np.ndarray
    settings: Settings
    limits: Limits
    outliers: list[Outlier]
    assumptions: list[Assumption]
    findings: dict[str, Findings] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)
    check: pd.DataFrame | None = None
    check_notes: list[str] = field(default_factory=list)
    study_files: list[Path] = field(default_factory=list)

    def doubts(self, name: str) -> list[Assumption]:
        """The assumptions of an analysis that the data break by enough to matter."""
        assumed = self.findings[name].assumes
        return [each for each in self.assumptions if each.matters and each.name in assumed]


def compare(found: Found, settings: Settings, jobs: int | None = None) -> Comparison:
    """Run the analyses. If any has yet to be compiled, `jobs` processes first see to them all."""
    names = [name for name in ANALYSES if name in settings.only or not settings.only]
    small = _first_subjects(found), dataclasses.replace(settings, draws=None)
    ordered = sorted(names, key=_SLOWEST_TO_COMPILE.index)
    rehearsals = [functools.partial(_compare, *small, [name]) for name in ordered]
    return compiled_first(lambda: _compare(found, settings, names), rehearsals, jobs)


def _first_subjects(found: Found) -> Found:
    data, first = found.readings, slice(_MOST_REHEARSED)
    try:
        return Found(Readings(data.reference[first], data.test[first]), found.linked, [])
    except DataError:  # one method read none of them
        return found


def _compare(found: Found, settings: Settings, names: Sequence[str]) -> Comparison:
    _design.check_usable(found.readings)
    as_read = found.readings
    share_readings = found.visits is not None and found.visits.share_readings
    settings = _with_links(found, _on_scale(found, settings), settings)
    linked = bool(settings.linked)
    found, places = arranged(found, linked=linked)
    data = _on_scale(found, settings)
    try:
        overall = limits.fitted(data, settings)
    except DataError as error:
        raise StudyError(str(error)) from None
    tested = assumptions(data, linked=linked, within_pairs=overall.linked)
    comparison = Comparison(
        found=found,
        data=data,
        as_read=as_read,
        columns=places[1],
        settings=settings,
        limits=limits.without_intervals(overall) if found.dependence else overall,
        outliers=sorted(outliers(found.readings, linked), key=lambda at: places[:, *at].tolist()),
        assumptions=[] if found.dependence else tested,
    )
    if found.dependence:
        comparison.findings["limits"] = limits.describe(overall, settings)
        comparison.skipped = {name: _DEPENDENT for name in names if name != "limits"}
        return comparison
    for name in names:
        if share_readings and name in _NEED_EACH_READING_ONCE:
            comparison.skipped[name] = _SHARED
        else:
            _run(name, comparison)
    if not comparison.findings:
        reasons = "; ".join(f"{name}: {reason}" for name, reason in comparison.skipped.items())
        raise StudyError(f"no analysis could be done ({reasons})")
    return comparison


def _on_scale(found: Found, settings: Settings) -> Readings:
    data = found.readings
    methods = found.names or data.methods
    both = np.stack([data.reference, data.test])
    faulty = both <= 0
    if settings.units.logarithmic and faulty.any():
        where = "subjects" if found.rows is None else "rows"
        labels = (
            np.array(data.subjects, dtype=object)[:, None] if found.rows is None else found.rows
        )
        names = dict.fromkeys(np.broadcast_to(labels, both.shape)[faulty])
        raise StudyError(
            f"ratios need readings above zero, and these {where} have others: "
            f"{listed(names, 200)}. Correct them, or analyse differences, with a tolerance in the "
            "readings' units"
        )
    values = np.log(both) if settings.units.logarithmic else both
    return Readings(*values, subjects=data.subjects, methods=methods)


def _with_links(found: Found, data: Readings, settings: Settings) -> Settings:
    """Settle whether the readings are pairs, and whether the limits are taken within those."""
    if found.visits is not None and False in (settings.linked, settings.limits_within_pairs):
        raise StudyError(
            "these readings are grouped in visits, so they can only be compared within those; "
            "leave out --unlinked and --no-limits-within-pairs"
        )
    linked = found.linked if settings.linked is None or data.test.shape[1] == 1 else settings.linked
    linked = linked and not np.isnan(data.differences).all()
    # A warning, such as that analytes are pooled, has a likelier cause for what looks like pairs.
    if not linked and settings.linked is None and not found.warnings and look_paired(data):
        raise StudyError(
            "the two methods' readings of a subject seem to have been taken in pairs, but no "
            "column says which go together. Name such a column with --reading, or give --linked "
            "to pair them in the order of their rows, or --unlinked if they are not pairs"
        )
    within_pairs = settings.limits_within_pairs
    if within_pairs is None:
        within_pairs = linked and _design.suits_pairs(data, found.pairs_are_occasions)
    within_df = None if found.visits is None else _design.within_df(data, found.visits)
    return dataclasses.replace(
        settings, linked=linked, limits_within_pairs=within_pairs, within_df=within_df
    )


def _run(name: str, comparison: Comparison) -> None:
    """Only the errors that say why an analysis cannot be done skip it. Any other is a bug."""
    data, settings = comparison.data, comparison.settings
    by_default = name in _NEED_A_FIXED_VALUE and not settings.only
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            if by_default and settings.linked and true_value_changes(data):
                raise Skipped(_CHANGING)
            findings = ANALYSES[name].analyse(data, settings)
        except (Skipped, DataError, FitError) as error:
            comparison.skipped[name] = str(error)
            return
    said = (str(w.message) for w in caught if issubclass(w.category, FitWarning | RuntimeWarning))
    findings.cautions.extend(dict.fromkeys(said))
    comparison.findings[name] = findings

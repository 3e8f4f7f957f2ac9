"""`Results` and `load`. Opening results reads JSON and Parquet, and runs nothing."""

import html
import os
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import pandas as pd

from simstudy._errors import StudyError, StudyWarning, counted
from simstudy._freshness.record.validity import Validity
from simstudy._report.first_look import by_kind, first_look
from simstudy._report.measure_tables import summary_table
from simstudy._report.names import marks
from simstudy._report.numbers import Style
from simstudy._report.selection import first_rows
from simstudy._report.table import Table
from simstudy._report.troubles import troubles
from simstudy._results.stored import Stored
from simstudy._results.views import rows as view_rows
from simstudy._results.views import view
from simstudy._results.views.derived import derived
from simstudy._results.views.over import over
from simstudy._results.views.predicted.view import PredictedView, predict
from simstudy._store import manifest, stored_plan
from simstudy._store.store import Store, work_folder
from simstudy._store.stored_plan import StoredPlan

_Measure = str | Callable[[pd.DataFrame], Any]
_NOTEBOOK_ROWS = 60


class Results(Stored):
    """A study's results, as `run` and `load` return them.

    Each DataFrame starts with one column for each key of the grid. `path` is the results folder,
    and `manifest` is its manifest.json as a dictionary: the study as it was run, the versions of
    the libraries, and the timings.

    `contents` and `source`, from which `load` makes them, are the engine's own.
    """

    def table(
        self,
        measures: _Measure | Sequence[_Measure] | None = None,
        *,
        rows: Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
        where: Mapping[str, Any] | None = None,
        reference: str | Mapping[str, Any] | None = None,
        ratio: bool = False,
        scale: Mapping[str, float] | None = None,
        digits: int | Mapping[str, int] | None = None,
        percent: bool | Collection[str] = False,
        labels: Mapping[str, str] | None = None,
        mcse: str = "brackets",
    ) -> Table:
        """Measures with their Monte Carlo errors, pivoted on the keys given.

        The keys are the grid's, the parameters of its named settings, the other columns of
        `scenarios`, "method", "target" and "measure".

        measures: names, or functions of one cell's replicates. By default the main ones. A name
            such as "effect.bias" means that measure of just that target, output or score.
        rows, columns: the keys to put down the side and across the top. A key that varies and is
            placed in neither goes down the side.
        where: keeps the rows that have the given value, or one of several, for each of its keys.
        reference: a method, or the grid values of some scenarios. The table then has the paired
            differences from it.
        ratio: show the ratios to the `reference`, in place of the differences.
        scale: a factor for some measures, such as {"bias": 10}, which their headings then give.
        digits: the number of decimals, so 1 gives 94.8%. It may also map each measure to its
            number, with "*" for all the others.
        percent: true shows rates such as coverage as percentages, and a list of measures does so
            for those alone.
        labels: the text to show for each name, in addition to the study's `labels`.
        mcse: where the Monte Carlo errors go. "brackets" puts each beside its value, "note" gives
            the largest under the table, and "none" omits them.
        """
        style = Style(digits, percent, labels, mcse, scale)
        return summary_table(
            self,
            measures,
            rows=rows,
            columns=columns,
            where=where,
            reference=reference,
            ratio=ratio,
            style=style,
        )

    def given(self, condition: str) -> Self:
        """A view of only those replicates of each method for which the condition holds.

        condition: a text such as "reject and estimate > 0". It may name the columns of
            `replicates` and the method's outputs and scores, with arithmetic, comparisons, `abs`,
            `and`, `or` and `not`. `reject` is the decision that `rejection_rate` counts, and
            `warned` says whether the replicate gave a warning.
        """
        return view.of_rows(self, view_rows.given(self, condition), f"Given {condition.strip()}")

    def listwise(self) -> Self:
        """A view of only those replicates on which no method of the scenario failed."""
        name = "List-wise: only the replicates on which no method failed"
        return view.of_rows(self, view_rows.listwise(self), name)

    def fallback(self, stand_ins: Mapping[str, str]) -> Self:
        """A view in which, where a method failed, another's answer on the same data stands in.

        stand_ins: for each method the one that stands in, such as {"mixed_model": "t"}.
        """
        rows = view_rows.fallback(self, stand_ins)
        pairs = (f"{other} stands in where {method} failed" for method, other in stand_ins.items())
        return view.of_rows(self, rows, f"Fallback: {', and '.join(pairs)}")

    def size_adjusted(self, null: Mapping[str, Any]) -> Self:
        """A view that adds the measure `size_adjusted_power`.

        That is each test's power at the critical value which gives it the size `alpha` in the
        scenario that has the null's values and is otherwise the same.

        null: the grid values at which the null hypothesis holds, such as {"effect": 0}.
        """
        return view.with_sizes(self, null)

    def derive(self, **formulas: str) -> Self:
        """A view with further keys, by which a table or `over` can group the scenarios.

        formulas: for each new key a text such as "a * b == 0" or "n / predictors". It may name the
            columns of `scenarios` and the parameters of named settings, as a condition of `given`
            names those of the replicates.
        """
        return derived(self, formulas)

    def over(self, keys: str | Sequence[str], summary: str = "mean") -> Self:
        """A view that summarises each figure over some keys, giving every scenario equal weight.

        keys: the keys to summarise over. The view has the others.
        summary: "mean", "median", "min", "max", or "in_band". The last is the share of scenarios
            whose type I error or coverage lies within Bradley's liberal limits.
        """
        return over(self, keys, summary)

    def predicted(self, predictors: Mapping[str, str | Sequence[str]]) -> "Results":
        """A view in which quick methods sharpen the figures of a slow one that has fewer fits.

        The slow method has run on the first replicates, as its `_replicates_` says, and the quick
        ones on all. A regression predicts its answers on the others, and its real fits correct the
        predictions. Any `given`, `listwise` or `fallback` must come before this view.

        predictors: for each slow method the quick one that predicts it, or a list of them, such as
            {"lmm": ["means", "moments"]}.
        """
        return predict(self, predictors, _PredictedResults)

    def __repr__(self) -> str:
        scenarios = counted(self.manifest["scenarios"], "scenario")
        methods = ", ".join(self.manifest["study"]["methods"])
        parts = [f"{self.manifest['name']}: {scenarios}", f"methods {methods}", *marks(self)]
        return f"Results({'; '.join(parts)})"

    def _repr_html_(self) -> str:
        if self.summary.empty:
            return f"<p>{html.escape(repr(self))}</p>"
        parts = by_kind(self, self.manifest["name"], first_rows(self, self.summary))
        tables = [
            first_look(self, title, rows, _NOTEBOOK_ROWS, across) for title, rows, across in parts
        ]
        lines = (f"<p>{html.escape(line)}</p>" for line in troubles(self, replay=False))
        return "".join([*(table.to_html() for table in tables), *lines])

    def drivers(self, measure: _Measure) -> pd.DataFrame:
        """For each method and target, the share of a measure's variation that each term explains.

        The columns are `method`, `target`, `term` and `share`. A term is a key such as "n", or an
        interaction such as "ratio:sd_ratio". Effects that the design cannot tell apart make one
        term, such as "a:b = c:d". The variation is that over the scenarios, less Monte Carlo
        error, and where there is none every share is 0.

        measure: its name, or a function of one cell's replicates.
        """
        from simstudy._report.drivers import drivers_of

        return drivers_of(self, measure)

    def report(self, out: str | os.PathLike[str] | None = None) -> Path:
        """Do what `simstudy report` does, and return the path of report.html.

        explore.html and the folders of tables and plots are written beside it.

        out: the folder to write to. By default it is that of the results, or for partial results
            the folder `partial` within it.
        """
        from simstudy._report.pages.report import Choices, write_report

        usual = self.path / "partial" if "partial" in self.manifest else self.path
        folder = usual if out is None else Path(out)
        write_report(self, folder, Choices())
        return folder / "report.html"


class _PredictedResults(PredictedView, Results):
    """What `Results.predicted` returns."""


def apply_views(
    results: Results,
    fallback: Mapping[str, str] | None = None,
    listwise: bool = False,
    given: str | Sequence[str] | None = None,
    size_adjusted: Mapping[str, Any] | None = None,
    derive: Mapping[str, str] | None = None,
    over: str | Sequence[str] | None = None,
    summary: str | None = None,
    predicted: Mapping[str, str | Sequence[str]] | None = None,
) -> Results:
    """Several views at once, in the one order that flags and named tables have."""
    if summary and not over:
        raise StudyError(f"the summary {summary} needs `over`, with the keys to summarise over")
    results = derived(results, derive) if derive else results
    results = results.fallback(fallback) if fallback else results
    results = results.listwise() if listwise else results
    for condition in [given] if isinstance(given, str) else given or ():
        results = results.given(condition)
    results = results.predicted(predicted) if predicted else results
    results = results.size_adjusted(size_adjusted) if size_adjusted else results
    return results.over(over, summary or "mean") if over else results


def load(path: str | os.PathLike[str], *, partial: bool = False) -> Results:
    """Open the results stored in a folder.

    path: the folder that a run wrote, which is its `out`.
    partial: give the figures so far of the latest run, during it or after it stopped. Without it, a
        `StudyWarning` says if a later run than that of the results is unfinished.
    """
    folder = Path(path).absolute()
    unfinished = stored_plan.read(folder, stored_plan.UNFINISHED) if partial else None
    if unfinished:
        return partial_results(unfinished, Validity.as_seen_by(unfinished, Store(folder)))
    results = load_finished(path)
    if stored_plan.is_unfinished(folder):
        line = (
            f"a later run in {path} has not finished, and these are the results from before it; "
            "--partial (partial=True) gives its figures so far"
        )
        results.manifest["warnings"] = [line, *results.manifest.get("warnings", ())]
        warnings.warn(line, StudyWarning, stacklevel=2)
    return results


def partial_results(plan: StoredPlan, validity: Validity) -> Results:
    """They are written to a temporary folder, so that they never replace finished ones."""
    from simstudy._results.partial import write_partial

    folder = Path(tempfile.mkdtemp(prefix="simstudy-"))
    try:
        write_partial(plan, validity, folder)
        results = load_finished(folder)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    results.path = validity.store.folder.absolute()
    weakref.finalize(results.source.files, shutil.rmtree, folder, ignore_errors=True)
    return results


def load_finished(path: str | os.PathLike[str]) -> Results:
    """The published results of a folder, whatever has been begun there since."""
    folder = Path(path).absolute()
    contents = manifest.read_if_there(folder)
    if contents is not None and "study" in contents:
        return Results(folder, contents)
    if contents is not None and "papers" in contents:
        raise StudyError(
            f"{path} is a reproduction with its own report.html; its studies are in studies/"
        )
    if (folder / manifest.FILE).exists() and contents is None:
        raise StudyError(f"{Path(path, manifest.FILE)} is damaged, or is not simstudy's")
    unfinished = stored_plan.read(folder, stored_plan.UNFINISHED)
    so_far = "`report --partial` (partial=True) gives the figures so far"
    if unfinished and unfinished.stopped:
        raise StudyError(f"the run in {path} has not finished, as {unfinished.stopped}; {so_far}")
    if unfinished or work_folder(folder).is_dir():
        raise StudyError(f"the run in {path} has not finished; start that run again, or {so_far}")
    raise StudyError(
        f"{path} holds no study's results" if folder.exists() else f"there is no folder {path}"
    )

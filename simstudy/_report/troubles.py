"""What went wrong in a run, in lines for the terminal or a page."""

import shlex
from collections.abc import Iterator

from simstudy._checks import function_name
from simstudy._errors import counted
from simstudy._measures.outcomes import NO_ANSWER
from simstudy._measures.sums import pattern_of
from simstudy._measures.table import lacking
from simstudy._report.table import plain
from simstudy._results.source import unviewed
from simstudy._results.stored import Stored, is_simdesign
from simstudy._study import SIMDESIGN, models_of
from simstudy._text import relative
from simstudy._values import is_missing, shown

_MOST_KINDS = 20


def troubles(results: Stored, *, replay: bool) -> list[str]:
    """Each kind of failure or warning with its count, and with `replay` a command that shows it."""
    results = unviewed(results) if results.source.summariser else results
    failures = results.failures
    lines = [plain(line) for line in results.manifest.get("warnings", ())]
    kinds = failures.groupby(
        ["severity", "method", failures["message"].map(pattern_of)], sort=False
    )
    # What the spot check has found goes first, since it puts every figure in doubt.
    caveats = set(map(pattern_of, results.manifest.get("caveats", ())))
    ranked = sorted(
        kinds,
        key=lambda kind: (
            kind[0][2] not in caveats,
            kind[0][0],
            -kind[1]["n_replicates"].sum(),
        ),
    )
    labels = {
        key: shown(results.summary[key].unique()) for key in results.manifest["grid_keys"] if ranked
    }
    for (severity, method, _), of_kind in ranked[:_MOST_KINDS]:
        first = {key: of_kind[key].iloc[0] for key in of_kind}
        verb = "failed" if severity == "failure" else "warned"
        count = counted(of_kind["n_replicates"].sum(), "replicate")
        lines.append(plain(f"{method} {verb} on {count}: {first['message']}"))
        if replay and models_of(results.manifest["study"]):
            words = ["simstudy", "replay", str(relative(results.path))]
            words += ["--replicate", str(first["replicate"]), "--method", method]
            words += [f"{k}={labels[k][first[k]]}" for k in labels if not is_missing(first[k])]
            lines.append("  " + plain(shlex.join(words)))
    if len(ranked) > _MOST_KINDS:
        lines.append(f"and {len(ranked) - _MOST_KINDS} more kinds, which failures.parquet lists")
    silent = results.summary.loc[results.summary["n_failed"] > 0, "method"].unique()
    explained = set(failures.loc[failures["severity"] == "failure", "method"])
    lines += [
        plain(f"{name} failed on some replicates: {NO_ANSWER}")
        for name in silent
        if name not in explained
    ]
    if explained and is_simdesign(results):
        lines.append(
            "SimDesign would redraw the data after each of these errors. simstudy never does, so "
            "its summaries rest on the replicates that are left"
        )
    lines += _without_figures(results)
    if short := results.manifest.get("scenarios_short_of_precision"):
        lines.append(
            f"{counted(short, 'scenario')} reached precision.maximum short of precision.mcse"
        )
    return lines


def _without_figures(results: Stored) -> Iterator[str]:
    """The methods that gave nothing, and the measures that were asked for in vain."""
    summary = results.summary
    has_figure = (summary["measure"] != "failure_rate") | (summary["n_failed"] > 0)
    methods = summary["method"]
    for name in sorted(set(methods.unique()) - set(methods[has_figure].unique())):
        yield plain(f"{name} returned no estimate, test or output on any replicate")
    present = set(summary["measure"].unique())
    for measure in results.manifest["study"].get("measures", ()):
        name = function_name(measure).strip("<>")
        if name not in present and f":{SIMDESIGN}" not in measure:
            yield str(lacking(name))

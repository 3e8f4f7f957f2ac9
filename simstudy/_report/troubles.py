"""What went wrong in a run, in lines for the terminal or a page."""

import os
import shlex
from typing import TYPE_CHECKING

from simstudy._errors import counted
from simstudy._measures.outcomes import NO_ANSWER
from simstudy._measures.sums import pattern_of
from simstudy._report.table import plain

if TYPE_CHECKING:
    from simstudy._results import Results

_MOST_KINDS = 20


def troubles(results: "Results", *, replay: bool) -> list[str]:
    """Each kind of failure or warning with its count, and with `replay` a command that shows it."""
    failures, lines = results.failures, []
    kinds = failures.groupby(
        ["severity", "method", failures["message"].map(pattern_of)], sort=False
    )
    ranked = sorted(kinds, key=lambda kind: (kind[0][0], -kind[1]["n_replicates"].sum()))
    for (severity, method, _), found in ranked[:_MOST_KINDS]:
        first = {key: found[key].iloc[0] for key in found}
        verb = "failed" if severity == "failure" else "warned"
        count = counted(found["n_replicates"].sum(), "replicate")
        lines.append(plain(f"{method} {verb} on {count}: {first['message']}"))
        if replay and results.manifest["study"]["model"]:
            words = ["simstudy", "replay", os.path.relpath(results.path)]
            words += ["--replicate", str(first["replicate"]), "--method", method]
            words += [f"{key}={first[key]}" for key in results.grid_keys]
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
    if short := results.manifest.get("scenarios_short_of_precision"):
        lines.append(
            f"{counted(short, 'scenario')} reached precision.maximum short of precision.mcse"
        )
    return lines


def never_succeeded(results: "Results") -> list[str]:
    rates = results.summary[results.summary["measure"] == "failure_rate"]
    least = rates.groupby("method", sort=False)["value"].min()
    return list(least.index[least == 1])

"""The parts of a report that say what was run, what it cost, and how to run it again."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from simstudy._checks import GRID, REPLICATES, TARGET, options_of
from simstudy._errors import counted, listed
from simstudy._freshness.record import files
from simstudy._report.names import names_of
from simstudy._report.page import Code
from simstudy._report.pages.scenario_table import scenario_table
from simstudy._report.table import Table
from simstudy._results.provide import named_settings
from simstudy._results.source import unviewed
from simstudy._results.stored import Stored
from simstudy._results.views.predicted.savings import describe_savings
from simstudy._values import is_missing, text

_MOST_ROWS = 100
_ROLES = {"models": "model", "shared": "shared step", "methods": "method", "scores": "score"}


def design(results: Stored) -> Iterator[Table]:
    """The study, then the parameters of its named settings and its table of scenarios."""
    results = unviewed(results)
    study, names = results.manifest["study"], names_of(results)
    rows = [[key, _function(study[key])] for key in ("setup", "model") if study.get(key)]
    for key, role in _ROLES.items():
        for name, spec in study.get(key, {}).items():
            label = names.pair("method", name)
            shown_as = "" if label == name else f", shown as {label}"
            rows.append([f"{role} {name}", _function(spec) + shown_as])
    sampled = (study.get("sample") or {}).get("keys", {})
    for key, ranges in sampled.items():
        ((kind, (low, high)),) = ranges.items()
        rows.append([f"sampled {key}", f"{kind.replace('_', '-')} from {low} to {high}"])
    for key in (key for key in results.grid_keys if key not in sampled):
        levels = names.levels(key, results.summary[key].dropna().unique().tolist())
        owners = [
            name for name, spec in study.get("models", {}).items() if key in spec.get(GRID, ())
        ]
        only = f" (only for {listed(owners)})" if owners else ""
        rows.append([f"grid {key}", listed(levels.values(), 30) + only])
    rows += [[f"option {key}", str(value)[:300]] for key, value in study["options"].items()]
    rows += [["left out", _pairs(entry)] for entry in study["exclude"][:20]]
    rows.append(
        ["size", f"{counted(results.manifest['scenarios'], 'scenario')} × {_count(results)}"]
    )
    keys = ("seed", "alpha", "nominal_coverage", "timeout")
    rows += [[key, str(study[key])] for key in keys if study.get(key) is not None]
    if study.get("same_draws"):
        rows.append(["same draws across", listed(study["same_draws"], 30)])
    yield Table("", [["Part", "In this study"]], rows, stub=2)
    for axis, parameters in named_settings(results).items():
        settings = parameters.head(_MOST_ROWS).itertuples()
        body = [["" if is_missing(v) else text(v) for v in row] for row in settings]
        yield Table(f"The settings of {axis}", [[*map(names.key, [axis, *parameters])]], body)
    if len(results.scenarios.columns):
        yield scenario_table(results)


def _function(spec: Mapping[str, Any]) -> str:
    name = spec.get(TARGET, "from the file").rpartition("/")[2].strip("<>")
    fewer = f"on the first {counted(spec[REPLICATES], 'replicate')}" if REPLICATES in spec else ""
    return ", ".join(filter(None, [name, _pairs(options_of(spec)), fewer]))


def _pairs(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={text(value)[:300]}" for key, value in values.items())


def _count(results: Stored) -> str:
    study = results.manifest["study"]
    if most := results.manifest.get("most_replicates"):
        return f"up to {counted(most, 'replicate')}"
    rule = study["precision"]
    counts = {row.get(REPLICATES) or study["replicates"] for row in study.get("scenarios") or [{}]}
    if len(counts) > 1:
        return f"{min(counts):,} to {max(counts):,} replicates"
    if not rule:
        return counted(counts.pop(), "replicate")
    return (
        f"{rule['minimum']:,} to {rule['maximum']:,} replicates, until the Monte Carlo error "
        f"of {rule['measure']} is under {rule['mcse']:g}"
    )


def times(results: Stored) -> Iterator[Table | str]:
    if "timings.parquet" not in results.manifest["files"] or results.timings.empty:
        return
    results = unviewed(results)
    timings, names = results.timings, names_of(results)
    # By its place, since old results with a grid key called seconds have another name for it.
    seconds = timings.iloc[:, len(results.manifest["grid_keys"]) + 1]
    by_method = seconds.groupby(timings["method"], sort=False).agg(["median", "min", "max"])
    rows = [[names.of(method), *map(_time, spent)] for method, *spent in by_method.itertuples()]
    note = "A method's time includes the shared steps that it uses, and not its first call."
    header = ["Method", "Median scenario", "Quickest", "Slowest"]
    yield Table("The time that a replicate takes", [header], rows, 1, [note])
    yield from describe_savings(results)


def _time(seconds: float) -> str:
    unit, size = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)) if seconds >= s or u == "µs"
    )
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def repeat(results: Stored) -> list[str | Code]:
    stored = results.manifest
    libraries = {name.lower(): version for name, version in stored.get("libraries", {}).items()}
    libraries = libraries | stored["versions"] | stored.get("r_packages", {})
    versions = ", ".join(f"{name} {version}" for name, version in libraries.items())
    made = [f"Computed on {stored['created'][:10]} with {versions}."]
    if stored.get("inputs"):
        made.append(f"The work read {listed(map(files.shown, stored['inputs']), 20)}.")
    made += [
        f"Stored work was kept with --reuse, although {change}."
        for change in stored.get("reused", ())
    ]
    made += [f"In that run, {note}." for note in stored.get("spot_check", ())]
    if not stored["command"]:
        return ["This study was run from Python.", *made]
    return [Code(shlex.join(["simstudy", *stored["command"]])), *made]

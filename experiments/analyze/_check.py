"""`--check`: the real coverage and size of each interval and test, at the user's own design."""

import itertools
import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

import simstudy
from experiments.analyze.settings import Settings

_HEADER = """\
# Simulates your design from the model that was fitted to your data. Edit it and run it with
# `simstudy run`. Any `design` counts the subjects with each pattern of readings: an x for each that
# is there, the reference's before the slash. Other numbers of `subjects` keep those shares.
"""
_ERRORS = 3  # Monte Carlo errors, beyond which a figure is off its nominal level
_MOST_FAILURES = 0.05


def study_file(folder: Path, name: str, keys: Mapping[str, Any], settings: Settings) -> Path:
    """Write an analysis's study. A file with other contents may have been edited, and is kept."""
    study = {
        "description": f"The {name} analysis, at the design and the fitted model of one data set.",
        "model": f"experiments.analyze.{name}.model",
        **keys,
        "replicates": settings.replicates,
        "seed": settings.seed,
        "nominal_coverage": settings.confidence_level,
        "alpha": round(1 - settings.confidence_level, 12),
    }
    plain = json.loads(json.dumps(study, default=np.generic.item))
    text = _HEADER + yaml.safe_dump(plain, sort_keys=False, default_flow_style=None, width=100)
    folder.mkdir(parents=True, exist_ok=True)
    stems = (f"{name}-{n}" if n > 1 else name for n in itertools.count(1))
    files = (folder / f"{stem}.yaml" for stem in stems)
    file = next(f for f in files if not f.exists() or f.read_bytes() == text.encode())
    file.write_bytes(text.encode())
    return file


def checked(name: str, file: Path, jobs: int | None, unreported: Sequence[str]) -> pd.DataFrame:
    """Coverage under the fitted model, and size wherever a null hypothesis holds."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", simstudy.StudyWarning)  # the failures have a column
        results = simstudy.run(file, out=file.with_suffix(""), jobs=jobs)
    rows, study = results.summary, results.manifest["study"]
    rows = rows[~rows["target"].isin(unreported)]
    fitted = rows["case"] == "fitted" if "case" in rows else True
    is_coverage = rows["measure"] == "coverage"
    hopeless = (rows["measure"] == "failure_rate") & (rows["value"] == 1) & fitted
    rows = rows[(is_coverage & fitted) | (rows["measure"] == "type_i_error") | hopeless]
    nominal = rows["measure"].map(
        {"coverage": study["nominal_coverage"], "type_i_error": study["alpha"]}
    )
    excess = (rows["value"] - nominal) * np.where(rows["measure"] == "coverage", -1, 1)
    z = excess / np.sqrt(nominal * (1 - nominal) / rows["n_used"])
    failed = 1 - rows["n_used"].where(nominal.notna(), 0) / study["replicates"]
    verdicts = {
        "liberal": z > _ERRORS,
        "often fails": failed > _MOST_FAILURES,
        "sound, conservative": z < -_ERRORS,
    }
    return pd.DataFrame(
        {
            "analysis": name,
            "quantity": rows["target"],
            "method": rows["method"],
            "measure": rows["measure"],
            "nominal": nominal,
            "value": rows["value"],
            "mcse": rows["mcse"],
            "failed": failed,
            "verdict": np.select(list(verdicts.values()), list(verdicts), "sound"),
        }
    )


def check_lines(check: pd.DataFrame) -> list[str]:
    """For each method: the range of its coverage and size, and what is liberal."""
    lines = []
    for (analysis, method), rows in check.groupby(["analysis", "method"], sort=False):
        spans = []
        for measure, words in (("coverage", "coverage"), ("type_i_error", "size")):
            values = rows.loc[rows["measure"] == measure, "value"]
            if len(values):
                ends = dict.fromkeys(f"{end:.1%}" for end in (values.min(), values.max()))
                spans.append(f"{words} {' to '.join(ends)}")
        faults = []
        for verdict in ("liberal", "often fails"):
            names = rows.loc[rows["verdict"] == verdict, "quantity"].unique()
            if not len(names):
                continue
            if len(names) < rows["quantity"].nunique():
                faults.append(f"{verdict} for {', '.join(names)}")
            else:
                faults.append(verdict)
        lines.append(
            f"{analysis}, {method}: {'; '.join(faults) or 'sound'} "
            f"({', '.join(spans) or 'no result'})."
        )
    return lines

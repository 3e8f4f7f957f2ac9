"""Write a paper's reference.csv again: `python -m experiments.references PAPER`.

Do so only when its studies are meant to change, and with code that is known to be sound. The rows
from an independent program are kept. The others come from large runs with a seed of their own.
"""

import sys
from pathlib import Path

import pandas as pd

import simstudy

INDEPENDENT, OUR_OWN = "independent program", "earlier run of our code"
_SEED = 1
_MEASURES = ("bias", "mse", "mean_se", "coverage", "width", "rejection_rate")
_FIGURE = ["study", "scenario", "method", "target", "measure"]
# For each study: its replicates here, and the keys of a row. A row averages over the other keys.
STUDIES = {
    "choudhary2006/parametric": (10_000, ["case", "beta1", "theta", "subjects"]),
    "choudhary2006/spline": (4000, ["beta1", "beta2", "spline_sd"]),
    "nawarathna2013/accuracy": (6000, ["setting", "delta"]),
    "nawarathna2013/thirty_subjects": (6000, ["delta"]),
    "quiroz2009/size": (4000, ["design", "subjects"]),
    "quiroz2009/further_design": (4000, ["design", "subjects"]),
    "roy2009/power": (1500, ["kind", "disagreement", "subjects"]),
    "stevens2017/standard_errors": (10_000, ["subjects"]),
    "stevens2017/sampling": (400, ["protocol"]),
    "stevens2017/coverage": (30_000, ["subjects"]),
}


def rows_from(study: str, results: simstudy.Results) -> pd.DataFrame:
    """A study's rows. The failures, which are few, are counted over all its scenarios."""
    summary = results.summary.dropna(subset="value").assign(study=study, source=OUR_OWN)
    keys = STUDIES[study][1]
    labels = [_scenario(row) for row in summary[keys].to_dict("records")]
    summary = summary.assign(scenario=labels, variance=summary["mcse"] ** 2)
    failures = summary[summary["measure"] == "failure_rate"].assign(scenario="")
    chosen = pd.concat([summary[summary["measure"].isin(_MEASURES)], failures])
    groups = chosen.groupby([*_FIGURE, "source"], sort=False, observed=True)
    columns = {
        "value": groups["value"].mean(),
        "mcse": (groups["variance"].sum() ** 0.5 / groups.size()).map("{:.3g}".format),
        "replicates": groups["n_used"].sum(),
        "scenarios": groups.size(),
    }
    return pd.DataFrame(columns).reset_index()


def _scenario(values: dict[str, object]) -> str:
    texts = (f"{value:g}" if isinstance(value, float) else value for value in values.values())
    return ";".join(f"{key}={text}" for key, text in zip(values, texts, strict=True))


def write(paper: str, studies: dict[str, simstudy.Results]) -> None:
    file = Path(__file__).with_name(paper) / "reference.csv"
    parts = [rows_from(study, results) for study, results in studies.items()]
    if file.exists():
        before = pd.read_csv(file, keep_default_na=False)
        parts.insert(0, before[before["source"] == INDEPENDENT])
    pd.concat(parts).drop_duplicates(_FIGURE).to_csv(file, index=False, float_format="%.8g")


def large_run(study: str) -> simstudy.Results:
    overrides = [f"replicates={STUDIES[study][0]}", f"seed={_SEED}", "keep_replicates=false"]
    return simstudy.run(study, overrides, out=Path("results/references", study))


if __name__ == "__main__":
    name = sys.argv[1]
    if not (own := [study for study in STUDIES if study.startswith(f"{name}/")]):
        sys.exit(f"there is no paper {name}")
    write(name, {study: large_run(study) for study in own})

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import simstudy
from estimators import Readings, kronecker
from experiments.roy2009.study import model
from simstudy.extend import Paper
from tests.support import cli, measure, run, third_party

STUDY = "roy2009/power"
TARGETS = ("bias", "between", "within", "joint", "family")

# From an independent implementation, with 4,000 data sets in each row.
SIZES = {
    ("cardiac", 5, 12): [0.061, 0.081, 0.050, 0.072, 0.073],
    ("cardiac", 5, 17): [0.055, 0.071, 0.055, 0.069, 0.071],
    ("cardiac", 5, 85): [0.050, 0.053, 0.051, 0.051, 0.048],
    ("pefr", 2, 12): [0.063, 0.076, 0.062, 0.079, 0.080],
    ("pefr", 2, 17): [0.050, 0.068, 0.062, 0.076, 0.069],
    ("pefr", 2, 85): [0.051, 0.057, 0.052, 0.055, 0.055],
    ("sbp", 3, 12): [0.058, 0.087, 0.050, 0.080, 0.078],
    ("sbp", 3, 17): [0.055, 0.070, 0.061, 0.076, 0.069],
    ("sbp", 3, 85): [0.047, 0.050, 0.050, 0.051, 0.046],
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("roy") / "out"
    cli("reproduce", "roy2009", "--scale", "0.001", "--jobs", "1", "--out", folder)
    return folder


def with_data(out, data_dir):
    """The comparisons with `--data-dir`, with the study that has been run."""
    paper = Paper("roy2009", lambda study: simstudy.load(out / "studies" / study), data_dir)
    return paper.reproduce().comparisons


def test_the_sizes_agree_with_an_independent_simulation():
    unused = {"cardiac": "[2,3]", "pefr": "[3,5]", "sbp": "[2,5]"}
    others = ",".join(f"{{example:{name},readings:{counts}}}" for name, counts in unused.items())
    null = "grid.kind=bias", "grid.disagreement=0", "grid.missing=0", f"exclude=[{others}]"
    results, z = run(STUDY, *null, "replicates=1500"), []
    for (example, readings, subjects), rates in SIZES.items():
        cell = {"example": example, "readings": readings, "subjects": subjects}
        for target, rate in zip(TARGETS, rates, strict=True):
            ours = measure(results, "type_i_error", target=target, **cell)["value"]
            z.append((ours - rate) / np.sqrt(rate * (1 - rate) * (1 / 1500 + 1 / 4000)))
    assert np.abs(z).max() < 4
    assert abs(np.mean(z)) < 0.8


@pytest.mark.parametrize(
    ("kind", "false"),
    [
        ("bias", {"bias", "family"}),
        ("between", {"between", "joint", "total", "family"}),
        ("within", {"within", "joint", "total", "family"}),
    ],
)
def test_the_model_has_the_disagreement_that_is_asked_for(kind, false):
    alike = {"between_variance": 10, "between_correlation": 0.9, "mean": 50}
    alike |= {"within_variance": 2, "within_correlation": 0.5}
    design = {"subjects": 20_000, "readings": 3, "missing": 0.2}
    sample = model(np.random.default_rng(1), 1, kind=kind, disagreement=0.5, **design, **alike)
    assert {target for target, holds in sample.null.items() if not holds} == false
    assert np.isnan(sample.data.test).mean() == pytest.approx(0.2, abs=0.01)
    found = kronecker.fit(sample.data[0]).parameters
    sizes = {
        "bias": found.mean_difference / 2,  # the SD of a difference
        "between": np.sqrt(found.between_test / 10) - 1,
        "within": np.sqrt(found.within_test / 2) - 1,
    }
    assert sizes == pytest.approx(dict.fromkeys(sizes, 0) | {kind: 0.5}, abs=0.03)
    assert sample.truth["bias"] == pytest.approx(1 if kind == "bias" else 0)


@pytest.mark.slow
def test_without_sbp_its_figures_come_from_the_printed_estimates(out):
    rows = pd.read_parquet(out / "reproduction.parquet")
    sbp = rows[rows["scenario"].str.contains("sbp")]
    inputs = sbp[sbp["verdict"] == "given"]
    assert len(inputs) == 8 + 7 + 8
    assert set(inputs["measure"]) == {"estimate"}
    assert set(sbp["basis"]) == {"printed estimates"}
    # D is printed to ±0.005, which can move these by as much.
    assert sbp.loc[sbp["target"] == "d_cs_sigma_cs", "value"].tolist() == pytest.approx(
        [4090.3563, 4087.9583], abs=5e-3
    )
    differing = rows[rows["verdict"] == "differs"]
    assert differing["cause"].value_counts().to_dict() == {"shown": 22}
    assert (rows["verdict"] == "inconclusive").sum() == 5
    assert (out / "roy2009/power.png").stat().st_size > 1000


def test_with_sbp_only_the_misprinted_and_rounded_figures_differ(out):
    found = [
        c for c in with_data(out, third_party("sbp.csv").parent) if c.verdict != "not computed"
    ]
    assert len(found) == 188
    assert Counter(c.cause for c in found) == {None: 166, "shown": 22}
    assert sum(c.verdict == "agrees" for c in found) == 166


def test_supplied_files_are_analysed(out, tmp_path):
    block = kronecker.Parameters(9, 11, 9, 8, 9, 1, 0, 2).simulate(
        1, subjects=30, readings=3, rng=1
    )
    x, y = block.reference[0], block.test[0]
    frames = [Readings(x + k, y, methods=(name, "S")).to_frame() for k, name in enumerate("JR")]
    names = {"subject": "item", "method": "meth", "reading": "repl", "value": "y"}
    pd.concat(frames).drop_duplicates().rename(columns=names).to_csv(tmp_path / "sbp.csv")
    Readings(x, y, methods=("A", "B")).to_frame().to_csv(tmp_path / "calcium.csv", index=False)
    found = with_data(out, tmp_path)
    assert {(c.basis, c.verdict) for c in found} == {("data", "agrees"), ("data", "differs")}
    biases = [
        c.value for c in found if (c.printed.target, c.printed.measure) == ("bias", "estimate")
    ]
    assert biases[:3] == pytest.approx((x - y).mean() + np.array([0, 0, 1]))
    tests = kronecker.equality_tests(block[0], small_sample=False)
    assert found[-1].value == pytest.approx(tests.within.p_value)
    assert f"{tests.joint.p_value:.5g}" in found[-1].note


def test_a_file_that_cannot_be_analysed_is_named(out, tmp_path):
    Readings([1, 2, 3], [2, 2, 5], methods=("A", "B")).to_frame().to_csv(tmp_path / "calcium.csv")
    with pytest.raises(simstudy.StudyError, match=r"calcium\.csv: no subject has two different"):
        with_data(out, tmp_path)


def test_a_hard_fit_of_few_subjects_with_missing_readings_converges():
    """The p-value is that of the first release. A one-sided Hessian loses this replicate."""
    design = "grid.example=cardiac", "grid.subjects=12", "grid.readings=2", "grid.missing=0.1"
    rows = run("roy2009/power", "grid.kind=bias", "grid.disagreement=1.0", *design).replicates
    found = rows.query("replicate == 408 and target == 'joint'")["p_value"].item()
    assert found == pytest.approx(0.697396, abs=1e-6)

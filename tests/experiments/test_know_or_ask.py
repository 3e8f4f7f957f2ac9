"""Files on which a guess would give a wrong figure or verdict."""

import itertools
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from estimators import Readings
from experiments.analyze import analyze
from experiments.analyze._comparison import compare
from experiments.analyze.reader.forms import Found
from experiments.analyze.report import _plot
from experiments.analyze.settings import Settings
from simstudy import StudyError
from tests.support import cli, needs_r, write


def said(found):
    return " ".join(found.summary.split())


def long_table(methods, change_sd=0):
    rng = np.random.default_rng(1)
    true = rng.normal(100, 15, (30, 1)) + rng.normal(0, change_sd, (30, 5))
    rows = [(i, m, x) for m in methods for i in range(30) for x in rng.normal(true[i], 3).round(1)]
    return pd.DataFrame(rows, columns=["subject", "method", "value"])


def orders(frame):
    return [frame, frame[::-1], frame.sort_values("value"), frame.sample(frac=1, random_state=1)]


@pytest.mark.parametrize("methods", [("A", "B"), ("old", "new"), ("2", "10"), ("Lab", "Cuff")])
def test_the_order_of_rows_decides_neither_the_pairs_nor_the_reference(methods):
    first, *others = (analyze(x, tolerance=8, only="limits") for x in orders(long_table(methods)))
    assert first.readings.methods == methods
    assert "not linked" in said(first)
    assert [each.summary for each in others] == [first.summary] * 3


def test_unlabelled_readings_of_a_changing_value_are_asked_about_in_any_order():
    for frame in orders(long_table("AB", change_sd=15)):
        with pytest.raises(StudyError, match=r"--reading, or give --linked .* or --unlinked"):
            analyze(frame, only="limits")


@pytest.mark.parametrize("judges", [["X", "Y"], [1, 2], ["X", "Y", "Z"]])
@pytest.mark.parametrize(("repeats", "lost"), [(1, 0), (1, 3), (2, 1)])
def test_subjects_numbers_are_never_a_method(judges, repeats, lost):
    rng = np.random.default_rng(1)
    true = rng.normal(20, 4, 30)
    rows = [(i, j, round(rng.normal(true[i], 0.5))) for j in judges * repeats for i in range(30)]
    frame = pd.DataFrame(rows, columns=["knee", "examiner", "angle"]).sample(frac=1, random_state=1)
    with pytest.raises(StudyError, match="give --subject knee --method examiner"):
        analyze(frame[lost:], only="limits")
    with pytest.raises(StudyError, match="do not look like readings of one quantity"):
        analyze(frame[["knee", "angle"]], only="limits")


def recording(correlation, seed=1):
    rng = np.random.default_rng(seed)
    true, error = rng.normal(80, 8, 600), lfilter([1], [1, -correlation], rng.normal(size=600))
    times = [f"9:{second // 60}:{second % 60:02}" for second in range(600)]
    return pd.DataFrame({"time": times, "chest": true, "wrist": true + error})


@pytest.mark.slow
@pytest.mark.parametrize(
    "frame",
    [
        recording(0.95),
        recording(0.4).drop(columns="time"),
        recording(0.8).sort_values("chest"),
        recording(0.8)
        .drop(columns="time")
        .assign(sample=range(600))
        .sample(frac=1, random_state=1),
    ],
)
def test_one_recording_has_no_interval_and_no_verdict(frame):
    found = analyze(frame, tolerance=20)
    assert found.estimates[["se", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert found.estimates["estimate"][0] == pytest.approx((frame["wrist"] - frame["chest"]).mean())
    assert "The rows are not independent" in said(found)
    assert ("shown" in said(found), "Rely on" in said(found)) == (False, False)
    as_subjects = {"subject": "none", "reference": "chest", "test": "wrist", "only": "limits"}
    assert "is shown" in said(analyze(frame, tolerance=20, **as_subjects))


def test_a_recording_has_a_page_but_is_no_pilot(here):
    recording(0.9).to_csv("one.csv", index=False)
    assert "Nothing was checked" in cli("analyze", "one.csv", "--check", "--jobs", "1")
    assert "not independent" in cli("plan", "one.csv", "--tolerance", "20", status=2)


def test_subjects_sorted_by_anything_are_not_a_recording():
    frame = recording(0).drop(columns="time").eval("wrist = wrist + (chest - 80) ** 2 / 30")
    for key in ("chest", "wrist", "wrist - chest", "wrist + chest", "wrist / chest"):
        rows = frame.loc[frame.eval(key).sort_values().index]
        assert analyze(rows, only="limits").estimates["lower"].notna().any()


@pytest.mark.parametrize("only", ["limits", "tdi", "band", "limits,band"])
def test_every_verdict_is_for_the_same_content_and_names_it(only):
    rng = np.random.default_rng(0)
    true = rng.uniform(50, 150, 600)
    data = Readings(true, true + 0.03 * (true - 100) + rng.normal(0, 1, 600))
    options = {"only": only, "tolerance": 3.2, "draws": 199}
    usual, stated = analyze(data, **options), analyze(data, content=0.95, **options)
    assert usual.summary == stated.summary
    assert "for 95% of pairs" in said(usual)
    assert "for 80% of pairs" in said(analyze(data, content=0.8, **options))


def test_a_plan_with_repeats_needs_the_interaction(here):
    guesses = "--power=0.8", "--tolerance=5", "--reference-sd=3", "--test-sd=4", "--readings=10"
    assert "--interaction-sd, which may be 0" in cli("plan", *guesses, status=2)
    assert "10 pairs" in cli("plan", *guesses, "--interaction-sd=0")


@pytest.mark.parametrize("ends", [",", ",,", ",,,"])
def test_columns_without_a_header_at_the_end_are_left_out(here, ends):
    rows = [f"{90 + i % 9},{91 + i % 7}" + f",{i % 3}" * len(ends) for i in range(20)]
    write("export.csv", "\n".join([f"finger,ear{ends}", *rows]))
    found = analyze("export.csv", reference="finger", test="ear", only="limits")
    assert found.readings.test.ravel().tolist() == [91 + i % 7 for i in range(20)]
    assert f"Ignored {20 * len(ends)} cells under no header" in said(found)


@needs_r
def test_an_r_matrix_is_read_with_or_without_names(here):
    code = """
        m <- cbind(old = c(10, 21, 29, 42, NA), new = c(11, 19, 33, 42, 55)); k <- 1
        saveRDS(m, 'named.rds'); saveRDS(unname(m), 'bare.rds')
        rownames(m) <- letters[1:5]; save(m, k, file = 'both.rda')
    """
    subprocess.run(["Rscript", "-e", code.strip()], check=True)
    for file, names in {
        "named.rds": ("old", "new"),
        "bare.rds": ("V1", "V2"),
        "both.rda": ("old", "new"),
    }.items():
        data = analyze(file, only="limits").readings
        assert data.methods == names
        np.testing.assert_array_equal(data.differences.ravel(), [1, -2, 4, 0, np.nan])


@pytest.mark.parametrize("linked", [False, True])
def test_long_recordings_are_analysed_up_to_their_limit(linked):
    both = np.random.default_rng(1).normal(size=(2, 3, 100_001)) + np.array([[60], [70], [80]])
    found = analyze(Readings(*both[..., 1:]), only="limits", tolerance=3, linked=linked)
    assert found.estimates["estimate"][2] == pytest.approx(1.96 * 2**0.5, abs=0.02)
    assert "(96.6%) lie within ±3" in said(found)
    with pytest.raises(StudyError, match="100,001 readings; the limits are 200,000 and 100,000"):
        analyze(Readings(*both), only="limits")


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_outliers_labels_do_not_overprint(scale):
    rng = np.random.default_rng(1)
    true = np.r_[[100] * 6, rng.normal(100, 15, 94)]
    data = Readings(true, rng.normal(true, 1) + 60 * (np.arange(100) < 6))
    found = compare(Found(data, True, []), Settings(only="limits", scale=scale))
    figure = _plot.figure_of(_plot.difference_plot(found), found)
    heights = [text.get_position()[1] for text in figure.axes[0].texts]
    line = figure.axes[0].texts[0].get_size() / 72 * figure.dpi / figure.axes[0].bbox.height
    assert len(heights) == 6
    assert min(abs(a - b) for a, b in itertools.combinations(heights, 2)) > line
    assert 0 < min(heights) < max(heights) < 1

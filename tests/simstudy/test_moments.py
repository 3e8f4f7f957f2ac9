"""`simstudy.moments` against pandas, on every form that data may have."""

import collections
import dataclasses

import numpy as np
import pandas as pd
import pytest

from simstudy import StudyError, moments
from tests.support import needs_r, run, write

X, Y = np.random.default_rng(0).normal(size=(2, 12))
Pair = collections.namedtuple("Pair", "x y")
Fields = dataclasses.make_dataclass("Fields", ["x", "y"])


def by_pandas(**columns):
    frame = pd.DataFrame(columns).astype(float)
    expected = {f"data_mean_{name}": mean for name, mean in frame.mean().items()}
    for i, first in enumerate(frame):
        for second in frame.columns[i:]:
            name = f"data_var_{first}" if first == second else f"data_cov_{first}_{second}"
            expected[name] = frame[first].cov(frame[second], ddof=0)
    return expected


@pytest.mark.parametrize(
    ("data", "names"),
    [
        (pd.DataFrame({"x": X, "y": Y}), "xy"),
        ({"x": X, "y": Y.tolist()}, "xy"),
        ({"x": pd.Series(X), "y": Y, "fit": object()}, "xy"),
        (Pair(X, Y), "xy"),
        (Fields(X, Y), "xy"),
        ((X, Y), "01"),
        ([X, Y], "01"),
        (np.column_stack([X, Y]), "01"),
        ((X[:, None], Y), ["0_0", "1"]),
    ],
)
def test_each_form_of_two_columns(data, names):
    assert moments(data) == pytest.approx(by_pandas(**dict(zip(names, (X, Y), strict=True))))


@pytest.mark.parametrize("data", [X, X.tolist(), pd.Series(X)])
def test_one_vector(data):
    assert moments(data) == pytest.approx(by_pandas(**{"0": X}))


def test_only_columns_of_one_length_have_a_covariance():
    expected = by_pandas(x=X) | by_pandas(y=Y[:5]) | {"data_mean_size": 3}
    assert moments({"x": X, "y": Y[:5], "size": 3, "none": []}) == pytest.approx(expected)


@pytest.mark.parametrize(
    "y",
    [
        [1, np.nan, 3, np.inf],
        [1, None, 3, None],
        pd.array([1, None, 3, None], "Int64"),
        np.ma.masked_equal([1, 9, 3, 9], 9),
    ],
)
def test_a_missing_value_is_a_zero_with_an_indicator(y):
    expected = by_pandas(x=X[:4], y=[1, 0, 3, 0], y_missing=[0, 1, 0, 1])
    assert moments({"x": X[:4], "y": y}) == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["category", "str", object])
def test_a_factor_gives_indicators_unless_it_has_many_levels(kind):
    arm = pd.Series(["a", "b", "c", None] * 3, dtype=kind)
    subject = pd.Series(list("abcdefghijkl"), dtype=kind)
    day = pd.date_range("2020-01-01", periods=12)
    frame = pd.DataFrame({"x": X, "arm": arm, "subject": subject, "day": day, "is_old": Y > 0})
    indicators = {"arm_b": arm == "b", "arm_c": arm == "c", "arm_missing": arm.isna()}
    assert moments(frame) == pytest.approx(by_pandas(x=X, **indicators, is_old=Y > 0))


def test_the_data_are_left_as_they_were():
    data = np.column_stack([X, Y])
    moments(data)
    np.testing.assert_array_equal(data, np.column_stack([X, Y]))


@pytest.mark.parametrize(
    ("data", "words"), [(np.ones((5, 21)), "up to 20 columns"), (object(), "finds no columns")]
)
def test_refusals(data, words):
    with pytest.raises(StudyError, match=words):
        moments(data)


@needs_r
@pytest.mark.slow
def test_data_from_r(here):
    model = """
        model <- function() {
          data <- data.frame(y = c(1, NA, 3, 6), arm = factor(c("a", "b", "b", "a")), k = 1:4)
          list(data = data[sample(4), ], truth = list(mean = 0))
        }
    """
    write("study.R", model)
    write("study.yaml", "{model: 'study.R:model', methods: {moments: simstudy.moments}}")
    summary = run("study.yaml", "replicates=2").summary
    expected = by_pandas(y=[1, 0, 3, 6], y_missing=[0, 1, 0, 0], arm_b=[0, 1, 1, 0], k=[1, 2, 3, 4])
    assert dict(zip(summary["target"], summary["value"], strict=True)) == pytest.approx(expected)

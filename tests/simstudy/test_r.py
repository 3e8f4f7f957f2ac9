"""Methods in R."""

import shutil

import numpy as np
import pandas as pd
import pytest

from simstudy import Each, Sample, StudyError, StudyWarning
from tests.simstudy import toys
from tests.support import cli, computed, edit, measure, needs_r, run, write

T_TEST = """
    source("level.R")
    m <- function(x, conf.level = LEVEL) {
      t <- t.test(x, conf.level = conf.level)
      cat("") # a method may print
      list(mean = list(estimate = t$estimate, se = t$stderr, lower = t$conf.int[1],
                       upper = t$conf.int[2], p_value = t$p.value))
    }
"""


def in_r(body, model=toys.normal, **keys):
    write("m.R", f"m <- function{body}")
    return run(toys.study(model, methods={"r": "m.R:m"}, **keys))


@pytest.mark.slow
@needs_r
def test_a_t_test_is_that_of_python_and_an_edit_recomputes_it(here):
    write("m.R", T_TEST)
    write("level.R", "LEVEL <- 0.95")
    study = toys.study(methods={"r": "m.R:m", "python": toys.t_interval})
    ours, theirs = (
        rows.select_dtypes("float")
        for _, rows in run(study, out="out").replicates.groupby("method")
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    edit("m.R", "a method may print", "another comment")
    assert computed(run(study, "reference=r", out="out")) == 0
    edit("level.R", "0.95", "0.5")
    assert computed(edited := run(study, out="out")) == 50
    given = run(toys.study(methods={"r": {"_target_": "m.R:m", "conf.level": 0.5}}))
    assert measure(given, "width")["value"] == measure(edited, "width", method="r")["value"]


@needs_r
def test_data_and_options_arrive_in_rs_own_forms(here):
    def model(rng):
        frame = pd.DataFrame(
            {
                "y": [1.5, np.nan],
                "g": pd.Categorical(["b", "a"]),
                "s": ["é", None],
                "t": [True, False],
            }
        )
        data = {"frame": frame, "matrix": np.arange(6).reshape(2, 3), "pair": (rng.normal(), "a")}
        return Sample(data | {"named": pd.Series({"u": 1, "v": 2})})

    body = """(d, lambda, sizes, word, nothing = 1) {
      stopifnot(is.data.frame(d$frame), nrow(d$frame) == 2, is.na(d$frame$y[2]),
                is.na(d$frame$s[2]), nchar(d$frame$s[1]) == 1,
                identical(levels(d$frame$g), c("a", "b")), d$frame$g[1] == "b",
                is.logical(d$frame$t), d$pair[[2]] == "a", word == "x", is.null(nothing))
      c(cell = d$matrix[1, 3], named = d$named[["v"]], option = lambda * sum(sizes))
    }"""
    options = {"lambda": 0.5, "sizes": [1, 2], "word": "x", "nothing": None}
    summary = in_r(body, model, options=options, replicates=2).summary
    assert summary.set_index("target")["value"].to_dict() == {"cell": 2, "named": 2, "option": 1.5}


@needs_r
def test_named_vectors_are_matched_to_a_family_and_may_select_from_it(here):
    def model(rng):
        return Sample(rng.normal(size=3), truth={"b": Each({"x": 1, "y": 2, "z": 3})})

    results = in_r("(d) list(b = list(estimate = c(z = 3, x = 1, y = 2)[d > 0]))", model)
    assert not results.summary["n_failed"].any()
    assert results.replicates.dropna(subset="estimate").eval("estimate == truth").all()
    assert 50 < results.replicates["estimate"].count() < 100


@pytest.mark.slow
@needs_r
def test_errors_warnings_and_a_dead_r_are_counted(here):
    body = """(x) {
      if (x[1] > 1.5) quit(status = 1)
      if (x[1] > 0.5) stop("too large")
      if (x[1] < -1) warning("small")
      list(mean = x[1])
    }"""
    with pytest.warns(StudyWarning):
        found = in_r(body, replicates=30).failures.set_index("message")["n_replicates"].to_dict()
    first = run(toys.study(methods={"m": lambda x: {"mean": x[0]}}, replicates=30)).replicates[
        "estimate"
    ]
    assert found == {
        "RError: the R process died": (first > 1.5).sum(),
        "RError: too large": first.between(0.5, 1.5).sum(),
        "RWarning: small": (first < -1).sum(),
    }


@pytest.mark.slow
@needs_r
def test_a_timeout_stops_r(here):
    with pytest.warns(StudyWarning, match="failed on 1 replicate: took longer"):
        in_r(
            "(x, n) { while (n == 3) {}; list(mean = x[1]) }",
            grid={"n": [3, 4]},
            replicates=1,
            timeout=0.5,
        )


@needs_r
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("m <- function(x {", "cannot load m.R: m.R:1"),
        ("mm <- function(x) 1", "unknown function 'm' in m.R; did you mean 'mm'"),
        ("m <- function(x, k) 1", "needs 'k'"),
        ("m <- function(x) 1", "it must return"),
        ("m <- function(x) list(mean = list(estimate = 1, p.value = 1))", "did you mean 'p_value'"),
    ],
)
def test_a_faulty_file_is_named(here, text, message):
    write("m.R", text)
    with pytest.raises(StudyError, match=message):
        run(toys.study(methods={"r": "m.R:m"}))


def test_without_r_one_line_says_how_to_get_it(files, monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    write("m.R", T_TEST)
    (line,) = cli("run", "study.yaml", "+methods.r=m.R:m", status=2).splitlines()
    assert "apt install r-base-core" in line

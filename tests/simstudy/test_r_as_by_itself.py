"""A function gives the answer that it gives when its file is sourced in a new R."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Sample
from tests.simstudy import toys
from tests.support import cli, edit, measure, needs_r, run, write

pytestmark = needs_r

# Each file defines m, which returns named numbers. The second part of a name is a package.
STYLES = {
    "mixed lme4": """
        m <- function(data) {
          fit <- lme4::lmer(y ~ x + (1 | site), data)
          c(b = lme4::fixef(fit)[["x"]], v = vcov(fit)[2, 2])
        }""",
    "nonlinear nlme": """
        library(nlme)
        curve <- function(x, a, b) a + b * x^2
        m <- function(data) coef(gnls(y ~ curve(x, a, b), data, start = c(a = 0, b = 1)))""",
    "imputed mice": """
        mice.impute.largest <- function(y, ry, x, wy, ...) rep(max(y[ry]), sum(wy))
        m <- function(data) {
          filled <- mice::mice(data[c("x", "gappy")], 1, c("", "largest"), printFlag = FALSE)
          c(mean = mean(mice::complete(filled)$gappy))
        }""",
    "cox survival": """
        library(survival)
        m <- function(data) coef(coxph(Surv(exp(y), event) ~ x + strata(arm), data))""",
    "s3": """
        vcov.inflated <- function(object, ...) 4 * NextMethod()
        m <- function(data) {
          fit <- lm(y ~ x, data)
          class(fit) <- c("inflated", class(fit))
          c(upper = confint.default(fit)[2, 2])
        }""",
    "s4": """
        setClass("Trial", representation(y = "numeric"))
        setGeneric("centre", function(object) standardGeneric("centre"))
        setMethod("centre", "Trial", function(object) mean(object@y, trim = 0.1))
        m <- function(data) c(centre = centre(new("Trial", y = data$y)))""",
    "formulas": """
        form <- y ~ bend(x) + arm
        bend <- function(x) pmax(x, 0)
        m <- function(data) coef(update(lm(form, data), . ~ . + x))""",
    "dates": """
        m <- function(data) c(
          monday = mean(format(data$seen, "%u") == "1"),
          days = as.numeric(max(data$seen) - min(data$seen), units = "days"),
          waited = mean(as.numeric(data$wait, units = "hours"))
        )""",
    "factors": """
        options(contrasts = c("contr.sum", "contr.poly"))
        m <- function(data) coef(lm(y ~ arm + dose, data))""",
    "logical": """
        m <- function(data) c(chosen = mean(data$y[which(data$flag)]), na = sum(is.na(data$flag)))
    """,
    "sourced": """
        rm(list = ls())
        source(file.path("lib", "helpers.R"))
        m <- function(data) c(value = trimmed(data$y) * getOption("from.profile"))""",
    "strict": """
        options(warn = 2)
        m <- function(data) c(caught = inherits(try(log(-data$x), silent = TRUE), "try-error") + 0)
    """,
    "untidy": """
        m <- function(data, nboot = 500, ...) {
          sink(tempfile()); print(data); closeAllConnections()
          c(nboot = nboot, letters = sum(nchar(data$site)))
        }""",
}
# The same data set as R itself makes it from a text file.
PLAIN = """
    data <- read.csv("data.csv", na.strings = "")
    data$arm <- factor(data$arm, c("placebo", "drug"))
    data$dose <- ordered(data$dose, c("low", "middle", "high"))
    data$seen <- as.POSIXct(data$seen, tz = "UTC")
    data$wait <- as.difftime(data$wait, units = "secs")
    data$event <- as.logical(data$event)
    data$flag <- as.logical(data$flag)
    local({
      given <- data
      source("m.R")
      found <- m(given)
      write.csv(found, "plain.csv")
    })
"""


def patients():
    rng = np.random.default_rng(24)
    x, site = rng.normal(size=60), np.arange(60) % 6
    return pd.DataFrame(
        {
            "x": x,
            "y": x + rng.normal(size=6)[site] + rng.normal(size=60),
            "gappy": np.where(rng.random(60) < 0.3, np.nan, x + rng.normal(size=60)),
            "site": [f"site {k}" for k in site],
            "arm": pd.Categorical(rng.choice(["placebo", "drug"], 60), ["placebo", "drug"]),
            "dose": pd.cut(rng.random(60), 3, labels=["low", "middle", "high"]),
            "event": rng.random(60) < 0.8,
            "flag": pd.array(rng.choice([True, False, None], 60), "boolean"),
            "seen": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(9000, size=60), "h"),
            "wait": pd.to_timedelta(rng.integers(500, size=60), "min"),
        }
    )


def fixed(rng, n):
    return Sample(patients())


def needs(package):
    if subprocess.run(["Rscript", "-e", f"library({package})"], capture_output=True).returncode:
        pytest.skip(f"needs R with {package}")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*same data")
@pytest.mark.parametrize(
    "style", [pytest.param(s, marks=[pytest.mark.slow] * (" " in s)) for s in STYLES]
)
def test_an_answer_is_that_of_plain_r(here, style):
    for package in style.split()[1:]:
        needs(package)
    write("m.R", STYLES[style])
    write("lib/helpers.R", "trimmed <- function(x) mean(x, trim = 0.2)")
    write(".Rprofile", "options(from.profile = 3)\n")
    write("plain.R", PLAIN)
    data = patients()
    data.assign(wait=data["wait"].dt.total_seconds()).to_csv("data.csv", index=False)
    subprocess.run(["Rscript", "plain.R"], check=True, capture_output=True)
    rows = run(toys.study(fixed, methods={"r": "m.R:m"}, replicates=1, grid={"n": [60]})).replicates
    plain = pd.read_csv("plain.csv", index_col=0)["x"].to_dict()
    assert rows.set_index("target")["estimate"].to_dict() == pytest.approx(plain, rel=1e-6)


@pytest.mark.slow
def test_one_files_options_do_not_reach_another(here):
    write("a.R", "options(digits = 3); RNGkind('Wich'); m <- function(data) list(mean = 0)")
    write("b.R", "m <- function(data) list(mean = runif(1), digits = getOption('digits'))")
    alone = run(toys.study(methods={"b": "b.R:m"}))
    both = run(toys.study(methods={"a": "a.R:m", "b": "b.R:m"}))
    assert measure(both, "mean", target="digits")["value"] == 7
    assert measure(both, "bias", method="b")["value"] == measure(alone, "bias")["value"]


def test_options_that_one_call_sets_do_not_reach_the_next(here):
    text = """
        a <- function(data) { options(digits = 3); RNGkind("Wich"); list(mean = 0) }
        b <- function(data) list(mean = runif(1), digits = getOption("digits"))
    """
    write("m.R", text)
    alone = run(toys.study(methods={"b": "m.R:b"}))
    both = run(toys.study(methods={"a": "m.R:a", "b": "m.R:b"}))
    assert measure(both, "mean", target="digits")["value"] == 7
    assert measure(both, "bias", method="b")["value"] == measure(alone, "bias")["value"]


@pytest.mark.slow
def test_an_edit_to_a_helper_that_an_option_names_is_seen(files):
    write("m.R", "clip <- function(x) 1\nm <- function(data, f) list(mean = sapply(data, f)[1])")
    words = ("+methods.r={_target_:m.R:m,f:clip}", "replicates=5", "--out", "out", "--jobs", 1)
    cli("run", "study.yaml", *words)
    edit("m.R", "(x) 1", "(x) 2")
    assert "the function clip in m.R has changed" in cli("run", "study.yaml", *words)


@pytest.mark.slow
def test_replay_shows_the_calls_in_r(files):
    write("m.R", "inner <- function(x) stop('no')\nm <- function(data) inner(data)")
    cli("run", "study.yaml", "+methods.r=m.R:m", "replicates=2", "--out", "out", status=1)
    words = ("--method", "r", "--replicate", 0, "n=10", "shift=0")
    assert "  m(data)\n  inner(data)\n" in cli("replay", "out", *words, status=1)


@pytest.mark.slow
def test_row_names_place_the_elements_and_a_matrix_class_is_read(here):
    needs("Matrix")
    write(
        "s.R",
        """
        model <- function() list(data = runif(1), truth = list(b = list(each = c(age = 1, z = 3))))
        m <- function(data) {
          list(b = data.frame(estimate = c(z = 3, age = 1)), s = Matrix::Matrix(2))
        }
        """,
    )
    write("study.yaml", "{model: s.R:model, methods: {m: s.R:m}, replicates: 3}")
    results = run("study.yaml")
    assert measure(results, "bias", target="b[age]")["value"] == 0
    assert measure(results, "mean", target="s")["value"] == 2


@pytest.mark.filterwarnings("ignore:r warned")
def test_a_message_is_counted_like_a_warning(here):
    write("m.R", "m <- function(data) { message('singular'); list(mean = 1) }")
    failures = run(toys.study(methods={"r": "m.R:m"})).failures
    assert failures[["message", "n_replicates"]].values.tolist() == [["RMessage: singular", 50]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "m <- function(data) list(mean = read.csv('shift.csv')$shift)",
        "known <- read.csv('shift.csv')\nm <- function(data) list(mean = known$shift)",
    ],
)
def test_a_file_that_r_reads_is_an_input(files, code):
    write("m.R", code)
    write("shift.csv", "shift\n1\n")
    words = ("run", "study.yaml", "+methods.r=m.R:m", "replicates=10", "--out", "out", "--jobs", 1)
    cli(*words)
    edit("shift.csv", "1", "2")
    assert "shift.csv has changed" in cli(*words)


@pytest.mark.slow
def test_work_of_another_version_of_a_package_is_passed_over(files, monkeypatch):
    write("fitter/DESCRIPTION", "Package: fitter\nVersion: 1.0\n")
    write("fitter/NAMESPACE", "export(fit)\n")
    write("fitter/R/fit.R", "fit <- function(x) mean(x)\n")
    write("m.R", "m <- function(data) list(mean = fitter::fit(data))")
    (files / "lib").mkdir()
    monkeypatch.setenv("R_LIBS", str(files / "lib"))
    install = ["R", "CMD", "INSTALL", "-l", "lib", "fitter"]
    words = ("run", "study.yaml", "+methods.r=m.R:m", "replicates=10", "--out", "out", "--jobs", 1)
    subprocess.run(install, check=True, capture_output=True)
    cli(*words)
    edit("fitter/DESCRIPTION", "1.0", "2.0")
    subprocess.run(install, check=True, capture_output=True)
    assert "fitter has gone from version 1.0 to 2.0" in cli(*words)
    assert "already stored" in cli(*words)
    assert simstudy.load("out").manifest["r_packages"]["fitter"].startswith("2.0+")  # and a digest

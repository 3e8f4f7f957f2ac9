"""explore.html, used as a reader would use it, in a headless Chromium that has no network."""

import io
import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select

from simstudy import Estimate, Sample, Study
from simstudy._report.explore import contents
from simstudy._report.explore.page import render_explorer
from simstudy._report.plots.smoother import smooth
from tests.support import run, wait_for

CHROMIUM, DRIVER = shutil.which("chromium"), shutil.which("chromedriver")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not (CHROMIUM and DRIVER), reason="needs chromium and chromedriver"),
]

SCRIPT = '</script><img src=x onerror="document.title=1">'
METHODS = ["z", "<b>$x$&amp;", "=1+1"]
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --window-size=1366,900"
)


def normal(rng, *, n, shift=0, inert=0):
    return Sample(rng.normal(shift, 1, n), {"mean": 0})


def skewed(rng, *, n, sigma):
    return Sample(rng.lognormal(0, sigma, n), {"mean": np.exp(sigma**2 / 2)})


def z(data, *, times=1):
    return {"mean": Estimate.wald(times * data.mean(), data.std() / len(data) ** 0.5), "top": 1}


class Page:
    """The page in a browser. Each action waits until it has been drawn again."""

    def __init__(self, browser, downloads):
        self.browser, self._downloads = browser, downloads

    def open(self, file, selection=""):
        self.browser.get("about:blank")
        self.browser.get(f"{Path(file).absolute().as_uri()}#{selection}")
        self._wait()

    def reload(self):
        self.browser.refresh()
        self._wait()

    def find(self, name):
        return self.browser.find_element(By.ID, name)

    def choose(self, menu, value):
        Select(self.find(menu)).select_by_value(value)
        self._wait()

    def click(self, name):
        self.find(name).click()
        self._wait()

    def type(self, name, text):
        self.find(name).send_keys(text + "\t")
        self._wait()

    def cells(self):
        rows = self.browser.execute_script(
            "return [...document.querySelectorAll('tr')].map("
            "row => [...row.cells].map(cell => cell.textContent))"
        )
        return pd.DataFrame(rows[1:], columns=rows[0])

    def traces(self, kind):
        traces = self.browser.execute_script("return document.getElementById('plot').data")
        return [trace for trace in traces if trace["meta"] == kind]

    def save(self, button, name):
        file = self._downloads / name
        file.unlink(missing_ok=True)
        self.click(button)
        wait_for(lambda: file.exists() and file.stat().st_size)
        return file.read_text("utf-8")

    def saved_table(self):
        return pd.read_csv(io.StringIO(self.save("save-csv", "table.csv")))

    def _wait(self):
        # The page hears of a new address in a task of its own, which a timer comes after.
        self.browser.execute_async_script("setTimeout(arguments[0], 50)")
        wait_for(lambda: self.browser.find_elements(By.CSS_SELECTOR, "[aria-busy=false]"))
        assert self.browser.get_log("browser") == []


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    downloads = tmp_path_factory.mktemp("downloads")
    options = webdriver.ChromeOptions()
    options.binary_location = CHROMIUM
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*FLAGS.split(), *(["--no-sandbox"] if is_root else [])]:
        options.add_argument(flag)
    options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield Page(browser, downloads)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    study = Study(
        models={"normal": normal, "skewed": {"_target_": skewed, "_grid_": {"sigma": [0.5, 1]}}},
        methods={name: {"_target_": z, "times": 1 + k / 10} for k, name in enumerate(METHODS)},
        grid={"n": [5, 10, 20]},
        replicates=50,
        labels={"n": SCRIPT},
        description=SCRIPT,
    )
    return run(study, out=tmp_path_factory.mktemp("study") / "out").report().parent


@pytest.fixture(scope="module")
def sampled():
    keys = {"shift": {"uniform": [0, 1]}, "inert": {"uniform": [0, 1]}}
    sample = {"scenarios": 1100, "keys": keys}
    methods = {f"z{k}": {"_target_": z, "times": k} for k in (1, 2, 3)}
    return run(Study(normal, methods, options={"n": 5}, sample=sample, replicates=3))


def write_page(results):
    text = render_explorer(results, results.summary, {"bias": ["shift"]}, "Title", "")
    Path("explore.html").write_text(text, encoding="utf-8")
    return "explore.html"


def test_a_selection_has_the_numbers_of_the_summary_and_survives_a_reload(page, folder):
    page.open(folder / "explore.html")
    page.click("only.n.0")
    page.click("only.method.1")
    page.click("only.method.2")
    page.click("only.sigma.0")
    page.choose("measure", "coverage")
    page.choose("x", "n")
    page.click("sort.value")
    page.click("sort.value")
    before = page.cells()
    page.reload()
    assert not page.find("only.n.0").is_selected()
    pd.testing.assert_frame_equal(page.cells(), before)

    summary = pd.read_parquet(folder / "summary.parquet")
    expected = summary.query("measure == 'coverage' and method == 'z' and n > 5 and sigma != 0.5")
    expected = expected.sort_values("value", ascending=False, kind="stable")
    assert len(expected) == 4
    np.testing.assert_allclose(before["Coverage"].astype(float), expected["value"], atol=5e-4)
    assert sorted(before["sigma"]) == ["", "", "1", "1"]
    saved, columns = page.saved_table(), ["model", "sigma", "n", "value", "mcse", "n_used"]
    pd.testing.assert_frame_equal(
        saved[columns], expected[columns].reset_index(drop=True), check_dtype=False, rtol=1e-12
    )

    wilson = [
        stats.binomtest(round(50 * p), 50).proportion_ci(method="wilson") for p in saved.value
    ]
    np.testing.assert_allclose(saved[["lower", "upper"]], wilson)
    ends = [y for trace in page.traces("intervals") for y in trace["y"] if y is not None]
    np.testing.assert_allclose(sorted(ends), np.sort(wilson, axis=None))
    points = [y for trace in page.traces("points") for y in trace["y"]]
    assert sorted(points) == sorted(expected["value"])
    shapes = page.browser.execute_script("return document.getElementById('plot').layout.shapes")
    assert {shape["y0"] for shape in shapes} == {0.95}


def test_a_line_joins_only_points_that_differ_in_its_axis(page, folder):
    page.open(folder / "explore.html", "measure=bias&x=n&colour=&across=&down=")
    (lines,) = page.traces("lines")
    assert lines["x"] == [5, 10, 20, None] * 9


def test_it_says_where_the_axis_does_not_apply(page, folder):
    page.open(folder / "explore.html", "measure=bias&x=sigma")
    assert "to which sigma does not apply (9)" in page.find("caption").text
    assert len(page.cells()) == 27
    page.choose("x", "n")
    page.choose("across", "sigma")
    words = page.browser.find_element(By.TAG_NAME, "body").text.split()
    assert not {"NaN", "nan", "null", "None", "undefined"} & {w.rpartition("=")[2] for w in words}


def test_a_users_text_stays_text(page, folder):
    page.open(folder / "explore.html", "x=n")
    assert page.browser.find_elements(By.CSS_SELECTOR, "img, b") == []
    assert page.browser.find_element(By.CSS_SELECTOR, "header p").text == SCRIPT
    assert page.cells()["Method"].unique().tolist() == METHODS
    assert page.saved_table()["method"].unique().tolist() == [*METHODS[:2], "'=1+1"]
    picture = ElementTree.fromstring(page.save("save-svg", "plot.svg"))
    assert {SCRIPT, *METHODS} <= set(picture.itertext())


def test_another_target_and_an_address_that_makes_no_sense(page, folder):
    page.open(folder / "explore.html", "measure=mean&target=none&x=none&page=99&sort=none")
    page.choose("target", "top")
    assert set(page.cells()["Mean"]) == {"1"}
    page.open(folder / "explore.html", "only.n=7")
    assert "nothing to draw" in page.find("caption").text
    page.click("reset")
    assert len(page.cells()) == 27


def test_a_phone_needs_no_scrolling_sideways(page, folder):
    size = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    try:
        page.open(folder / "explore.html")
        assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 390
    finally:
        page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_a_sampled_design_has_curves_ranges_and_a_limit_on_its_points(page, sampled, here):
    page.open(write_page(sampled))
    drawn = sum(len(trace["x"]) for trace in page.traces("points"))
    assert f"it shows {drawn:,} of these 3,300" in page.find("caption").text
    assert page.traces("lines") == []
    rows = sampled.summary.query("measure == 'bias' and method == 'z1'")
    curve = page.traces("curve")[0]
    expected = smooth(rows["shift"].to_numpy(), rows["value"].to_numpy())
    np.testing.assert_allclose([curve["x"][:-1], curve["y"][:-1]], expected)
    page.type("from.shift", "0.9")
    assert len(page.saved_table()) == 3 * (rows["shift"] >= 0.9).sum()


@pytest.mark.parametrize(
    ("most", "kept", "words"),
    [(4000, 3300, "leaves out these measures: Mean"), (3000, 3000, "the last 300 figures of bias")],
)
def test_past_its_limit_it_says_what_it_left_out(
    page, sampled, here, monkeypatch, most, kept, words
):
    monkeypatch.setattr(contents, "MOST_FIGURES", most)
    page.open(write_page(sampled))
    assert words in page.find("left-out").text
    assert [option.text for option in Select(page.find("measure")).options] == ["Bias"]
    assert page.find("count").text.endswith(f"of {kept:,}")

"""How long explore.html takes to open, from a blank page until its plot has been drawn."""

import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

import simstudy
from benchmarks.harness import Row, span
from benchmarks.many import write_inputs

_SHRUNK = """
@blockwise
def shrunk(data, *, factor):
    se = data.std(axis=1, ddof=1) / data.shape[1] ** 0.5
    return {"mean": Estimate.wald(factor * data.mean(axis=1), se)}
"""
_TIMES = 5


def rows() -> Iterator[Row]:
    what = "explore.html of 5,000 scenarios and 5 methods"
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        yield Row(what, "–", "", "skipped: needs chromium and chromedriver")
        return
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("--headless=new", "--no-sandbox", "--window-size=1280,800"):
        options.add_argument(flag)
    with tempfile.TemporaryDirectory() as scratch:
        page, seconds = _page(Path(scratch)), []
        for _ in range(_TIMES):
            with webdriver.Chrome(options, Service(driver)) as browser:  # so that nothing is cached
                began = time.perf_counter()
                browser.get(page.as_uri())
                WebDriverWait(browser, 60, 0.02).until(_is_drawn)
                seconds.append(time.perf_counter() - began)
        size = f"{page.stat().st_size / 1e6:.1f} MB, at most {span(max(seconds))}"
    yield Row(what, span(statistics.median(seconds)), "≤ 3 s", size)


def _is_drawn(browser: webdriver.Chrome) -> bool:
    return bool(browser.find_elements(By.CSS_SELECTOR, "#plot .point"))


def _page(folder: Path) -> Path:
    write_inputs(folder)
    (folder / "more.py").write_text("from simstudy import Estimate, blockwise\n" + _SHRUNK)
    further = [
        f"+methods.shrunk={folder / 'more.py'}:shrunk",
        "methods.shrunk._grid_.factor=0.7,0.8,0.9",
    ]
    results = simstudy.run(folder, further, out=folder / "results", progress=False)
    return results.report().with_name("explore.html")

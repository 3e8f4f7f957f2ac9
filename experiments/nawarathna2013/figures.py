"""Figures 1 to 4, for the cholesterol data."""

from matplotlib.figure import Figure

from estimators import Readings, heteroscedastic
from simstudy.extend import Plot


def all_four(data: Readings, content: float) -> list[Plot]:
    constant = heteroscedastic.fit(data, variance_function="constant", small_sample=False)
    power = heteroscedastic.fit(data, small_sample=False)
    return [
        _trellis(data),
        _residuals(2, constant, "the homoscedastic model"),
        _residuals(3, power, "the heteroscedastic model, fitted by MA-M"),
        _agreement(power, content),
    ]


def _trellis(data: Readings) -> Plot:
    figure = Figure(figsize=(7, 8), layout="constrained")
    heteroscedastic.plot_trellis(data, ax=figure.subplots())
    return Plot("figure-1", "Figure 1. Every reading of cholesterol, in mg/dl.", figure)


def _residuals(number: int, fit: heteroscedastic.Fit, model: str) -> Plot:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(ncols=2, sharex=True, sharey=True)
    heteroscedastic.plot_residuals(fit, of="reference", ax=left)
    heteroscedastic.plot_residuals(fit, of="test", ax=right)
    return Plot(f"figure-{number}", f"Figure {number}. Residuals from {model}.", figure)


def _agreement(fit: heteroscedastic.Fit, content: float) -> Plot:
    figure = Figure(figsize=(10, 7), layout="constrained")
    bands = heteroscedastic.ccc(fit), heteroscedastic.tdi(fit, content=content)
    for (left, right), band in zip(figure.subplots(2, 2, sharex=True), bands, strict=True):
        heteroscedastic.plot_agreement(band, transformed=True, ax=left)
        heteroscedastic.plot_agreement(band, ax=right)
    caption = "Figure 4. The CCC and the TDI by cholesterol level, and their transformations."
    return Plot("figure-4", caption, figure)

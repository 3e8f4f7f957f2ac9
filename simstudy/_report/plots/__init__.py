"""The plots of a study's results. `simstudy.plots` is their public face."""

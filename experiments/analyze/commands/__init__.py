"""The commands that this package adds to `simstudy`. They import little until they run."""

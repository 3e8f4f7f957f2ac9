"""Measures for per-replicate results that another program computed."""

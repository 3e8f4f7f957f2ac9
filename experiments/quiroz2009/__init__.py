"""Quiroz & Burdick (2009): confidence bounds on the total deviation index."""

"""Repeated splits, baselines and example data sets."""

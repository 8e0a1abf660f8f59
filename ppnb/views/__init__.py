"""Plots, widgets and the result as HTML."""

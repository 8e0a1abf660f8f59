"""Bytes to a DataFrame."""

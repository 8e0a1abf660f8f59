"""Deciding what to label."""

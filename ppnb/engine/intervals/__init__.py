"""From draws to bounds: a file for each rule, and `rules.py`, which picks among them."""

"""When not to trust an interval, in plain words: a file for each family of warnings."""

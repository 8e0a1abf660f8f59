"""Arrays in, a Result out."""

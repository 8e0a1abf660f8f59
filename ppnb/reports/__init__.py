"""Running the shipped notebooks, and saving them as notebooks or as pages."""

"""Running the shipped notebooks, and saving them as notebooks or as pages."""


class NotebookError(RuntimeError):
    """A notebook failed for another reason than its input."""

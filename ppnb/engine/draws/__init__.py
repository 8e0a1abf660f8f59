"""The paper's algorithm: three terms, lam, and the shortcuts for the unlabeled rows."""

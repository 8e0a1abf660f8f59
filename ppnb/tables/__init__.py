"""A DataFrame to checked arrays."""

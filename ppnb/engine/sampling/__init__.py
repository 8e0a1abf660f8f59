"""Who is drawn: the design, row weights and random streams."""

"""Published tables, and the verdict on each of their cells."""

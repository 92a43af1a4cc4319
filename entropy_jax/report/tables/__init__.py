"""One formatted table, its four renderings, and the tables of studies and papers."""

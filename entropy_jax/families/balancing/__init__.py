"""Matrix balancing: the table closest to a prior that has given totals."""

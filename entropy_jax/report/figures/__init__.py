"""The figures of studies, papers and fits."""

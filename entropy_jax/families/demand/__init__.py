"""Factor demand systems in the translog and Fourier flexible forms."""

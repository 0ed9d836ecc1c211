"""Signal functions with no state: spectra, loudness, pitch and losses."""

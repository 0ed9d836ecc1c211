"""Stateless signal functions: spectra, loudness, pitch, resampling and losses."""

"""Labelled mixtures, made on the fly."""

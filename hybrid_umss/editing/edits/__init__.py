"""Edits, which change how a source sounds and leave the fit alone."""

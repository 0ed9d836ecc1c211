"""Corrections, which change the fit and leave the sound of the recording alone."""

"""Edits of the controls, and the sound that they make."""

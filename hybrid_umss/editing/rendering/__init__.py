"""Rendering, which turns the edits of each source into sound."""

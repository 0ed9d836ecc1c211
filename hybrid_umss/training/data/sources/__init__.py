"""The sources of training sounds and of their notes."""

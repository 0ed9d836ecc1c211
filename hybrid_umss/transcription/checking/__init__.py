"""The check of the sound against a score, note by note."""

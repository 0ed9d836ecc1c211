"""Turns downloads of public collections into the data folder's form."""

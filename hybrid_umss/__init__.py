"""Take a recording of a few melody instruments apart."""

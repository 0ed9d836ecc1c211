"""Pages that work offline from a file, and the pictures in them."""

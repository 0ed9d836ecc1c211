"""Self-contained HTML pages that work offline, and the pictures in them."""

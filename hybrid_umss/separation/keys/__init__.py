"""Which keys of a piano or a guitar were struck, and when, from its stem and any part in the score."""

"""Neural networks, which take and return tensors."""

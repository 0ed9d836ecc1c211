"""Neural networks. Tensors in, tensors out."""

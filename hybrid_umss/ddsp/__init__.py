"""The harmonic-plus-noise synthesizer, its autoencoder and the mixture model."""

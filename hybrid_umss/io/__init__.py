"""Read and write files: audio, scores, results and weights."""

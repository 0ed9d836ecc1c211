"""Files: audio, MIDI, controls, results and weights."""

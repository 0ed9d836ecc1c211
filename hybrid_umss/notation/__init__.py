"""Turn played notes into written ones: beats, bars, note values, keys and staves."""

"""Check that the data agree with themselves: repeats, neighbouring lines and frames."""

"""Check that neighbouring lines, and frames, agree with each other."""

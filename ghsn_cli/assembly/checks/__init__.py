"""Check what a file and its options say against the samples."""

"""Images as scans, for `restore`."""

"""A bare array as a scan: its axes, and its frames."""

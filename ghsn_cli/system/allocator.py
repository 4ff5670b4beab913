"""Make glibc reuse freed arrays. It maps each afresh otherwise, and a solve pays in page faults."""

import ctypes
import sys

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3  # as in malloc.h
MOST_KEPT, LARGEST_REUSED = 256 << 20, 32 << 20  # bytes


def reuse_freed_memory() -> None:
    """It acts on the whole process and its forks, so only the command calls it."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(TRIM_THRESHOLD, MOST_KEPT)
        mallopt(MMAP_THRESHOLD, LARGEST_REUSED)

"""A progress bar, where a person is watching."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ghsn_cli.system.progress import watching

FALLBACK_LAYOUT = {"ncols": 79, "nrows": 24}
REDRAW_SECONDS = 0.2
LEAST_SECONDS, LEAST_SHARE = 1.0, 0.02  # of a stage, before its pace is trusted
LONG_ENOUGH = 10.0  # seconds, after which any pace is

logger = logging.getLogger("ghsn")


class Status:
    """The present stage, and when it will end at its mean pace so far."""

    def __init__(self) -> None:
        self.stage = "reading"
        self.share: float | None = None
        self._start = self._stage_start = time.monotonic()
        self._first_share, self._end = 0.0, 0.0

    def update(self, stage: str, share: float | None) -> None:
        now = time.monotonic()
        if stage != self.stage or share is None or self.share is None or share < self.share:
            self._stage_start, self._first_share, self._end = now, share or 0.0, 0.0
        elif share > self.share:
            seconds, gained = now - self._stage_start, share - self._first_share
            if seconds >= (LEAST_SECONDS if gained >= LEAST_SHARE else LONG_ENOUGH):
                self._end = now + seconds * (1 - share) / gained
        self.stage, self.share = stage, share

    def times(self) -> str:
        now = time.monotonic()
        left = f", {_clock(max(1, self._end - now))} more {self.stage}" if self._end else ""
        return _clock(now - self._start) + left


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes > 59 else f"{minutes}:{rest:02}"
    )


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show what the block reports, except with --quiet or away from a terminal."""
    if not (sys.stderr and sys.stderr.isatty() and logger.isEnabledFor(logging.INFO)):
        yield
        return

    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    # A terminal can report a size of 0, on which tqdm would draw nothing.
    columns, lines = os.get_terminal_size(sys.stderr.fileno())
    layout: dict[str, Any] = {"dynamic_ncols": True} if columns and lines else FALLBACK_LAYOUT
    status, ended = Status(), threading.Event()

    def draw() -> None:
        """In a thread, so that the clock runs on through a step that reports nothing."""
        with suppress(OSError):  # the terminal has closed
            while not ended.wait(REDRAW_SECONDS):
                stage, share = status.stage, status.share
                middle = "" if share is None else "{percentage:3.0f}%|{bar}| "
                bar.n = share or 0
                bar.bar_format = f"{stage} {middle}{status.times():{30 if middle else 1}}"
                bar.refresh()

    drawing = threading.Thread(target=draw, daemon=True)
    with (
        logging_redirect_tqdm([logger]),
        tqdm(total=1, bar_format=status.stage, leave=False, **layout) as bar,
        watching(status.update),
    ):
        drawing.start()
        try:
            yield
        finally:
            ended.set()
            drawing.join()

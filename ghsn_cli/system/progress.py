"""How far the work has come. Any layer reports it, and whoever is watching hears."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

# Takes a stage, such as "reading", and the share of it that is done, or None if that is unknown.
Watcher = Callable[[str, float | None], None]


def ignore(stage: str, share: float | None) -> None:
    pass


_watcher: ContextVar[Watcher] = ContextVar("watcher", default=ignore)


def report(stage: str, share: float | None = None) -> None:
    _watcher.get()(stage, share)


def current_watcher() -> Watcher:
    """For work that reports later, or from another thread."""
    return _watcher.get()


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def portion(
    number: int, count: int, watcher: Watcher | None = None
) -> AbstractContextManager[None]:
    """The block is one of `count` equal parts of whichever stage it reports."""
    outer = watcher or current_watcher()
    return watching(
        lambda stage, share: outer(stage, None if share is None else (number + share) / count)
    )


@contextmanager
def as_stage(name: str, **spans: tuple[float, float]) -> Iterator[None]:
    """The block is one stage. Each inner stage in `spans` covers that span of it; others, none."""
    outer = current_watcher()

    def hear(stage: str, share: float | None) -> None:
        if stage in spans and share is not None:
            first, last = spans[stage]
            outer(name, first + share * (last - first))

    outer(name, None)
    with watching(hear):
        yield

"""What a long search is doing at the moment, for whoever shows that to the user."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def report_progress(stage: str) -> None:
    """Tell the listener, if there is one, what the search has begun to do."""
    if listener := _listener.get():
        listener(stage)


@contextmanager
def listening_to_progress(listener: Callable[[str], None]) -> Iterator[None]:
    """Within this, `listener` is called with each stage that a search in this thread reports."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)

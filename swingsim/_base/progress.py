"""Progress bars on standard error. They show where it is a terminal, and stay silent in logs and scripts."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_display: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar by the amount it is given. Nested bars share one display."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda amount: None
        return
    with _shared_display() as display:
        task = display.add_task(description, total=total)
        try:
            yield lambda amount: display.advance(task, amount)
        finally:
            display.remove_task(task)


@contextmanager
def _shared_display() -> Iterator[Any]:
    if (display := _display.get()) is not None:
        yield display
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as display:
        token = _display.set(display)
        try:
            yield display
        finally:
            _display.reset(token)

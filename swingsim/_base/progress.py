"""Progress bars on standard error. They show where it is a terminal, and stay silent in logs and scripts."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_display: ContextVar[Any] = ContextVar("display", default=None)
_is_dry_run = ContextVar("is_dry_run", default=False)


class _WorkBegins(BaseException):
    """Not an `Exception`, so that no study takes it for the failure of one case."""


@contextmanager
def dry_run() -> Iterator[None]:
    """Leave the block at its first progress bar. A study has checked its arguments by then, and done little else."""
    token = _is_dry_run.set(True)
    try:
        with suppress(_WorkBegins):
            yield
    finally:
        _is_dry_run.reset(token)


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances a bar by the amount it is given. Nested bars share one display."""
    if _is_dry_run.get():
        raise _WorkBegins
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

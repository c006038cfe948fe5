"""Progress of long work, on stderr."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_hidden = ContextVar("progress_hidden", default=False)


@contextmanager
def hide_progress() -> Iterator[None]:
    """Silence the progress of the work inside, where the caller shows its own."""
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)


@contextmanager
def progress(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show a bar, and yield `advance(amount)`. A log file gets one line instead; inner bars are hidden."""
    if _hidden.get():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    live = console.is_terminal or console.is_jupyter
    if not live:
        print(f"{description} ...", file=sys.stderr, flush=True)
    bar = Progress(console=console, transient=True, disable=not live, redirect_stdout=False)
    task = bar.add_task(escape(description), total=total)
    with hide_progress():
        if live:
            with bar:
                yield lambda amount: bar.advance(task, amount)
        else:
            yield lambda amount: None

"""A progress bar that costs nothing until a step turns out to be slow."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_QUIET_S = 1.0


@contextmanager
def progress_bar(title: str, total: float) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes how much of `total` is done."""
    shown_from = time.monotonic() + _QUIET_S
    bar: Any = None

    def show(done: float) -> None:
        nonlocal bar
        if bar is None and time.monotonic() >= shown_from:
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {remaining} left"
            bar = tqdm(desc=title, total=total, initial=done, bar_format=layout, leave=False)
            bar.mininterval = 0.2 if sys.stderr.isatty() else 5
            stack.enter_context(bar)
        if bar is not None:
            bar.update(min(done, total) - bar.n)

    with ExitStack() as stack:
        yield show

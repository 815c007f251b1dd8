"""Progress bars for long work, in terminals and notebooks. Short work and pipes get none."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import TypeVar

from rich import progress as bars
from rich.console import Console

Item = TypeVar("Item")

_PATIENCE, _PERIOD = 2.0, 0.25  # seconds
_SHOWN: ContextVar["_Bars | bool | None"] = ContextVar("progress", default=None)


@contextmanager
def counting(
    what: str, total: float | None, done: float = 0, shown: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Yield the function that reports work as done. Work within it gets a line of its own.

    `shown` overrules whether there is anybody to watch, and shows the bar at once.
    """
    with _bars(shown) as display:
        if display is None:
            yield lambda amount: None
            return
        task = display.add_task(what, total=total, completed=int(done))
        display.advance(task, 0)
        try:
            yield lambda amount: display.advance(task, amount)
        finally:
            if len(display.tasks) > 1:
                display.remove_task(task)


def counted(items: Iterable[Item], what: str, total: int) -> Iterator[Item]:
    """Yield the items, each counted as done when the next is asked for."""
    with counting(what, total) as advance:
        for item in items:
            yield item
            advance(1)


@contextmanager
def timing(what: str, seconds: float | None) -> Iterator[None]:
    """Show work that ends after some seconds at the latest, or else at no known time."""
    with _bars(None) as display, counting(what, seconds or None):
        if display is not None:
            display.tasks[-1].fields["by_the_clock"] = True
        yield


class _Bars(bars.Progress):
    """One line for each piece of work that has gone on for a while."""

    def __init__(self, console: Console, patience: float) -> None:
        self.patience, self.ended = patience, threading.Event()
        super().__init__(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("time left"),
            bars.TimeRemainingColumn(),
            console=console,
            auto_refresh=False,
            transient=patience > 0,
            # Parts may take long, so the estimate uses all of them and not the last 30 seconds.
            speed_estimate_period=float("inf"),
        )

    def get_renderables(self) -> Iterable:
        for task in self.tasks:
            if task.fields.get("by_the_clock"):
                with suppress(KeyError):  # It may have ended just now.
                    self.advance(task.id, (task.elapsed or 0) - task.completed)
        lasting = (task for task in self.tasks if (task.elapsed or 0) >= self.patience / 2)
        yield self.make_tasks_table(lasting)

    def show(self) -> None:
        """Draw the bars until the work has ended."""
        if self.patience and self.ended.wait(self.patience):
            return
        if self.console.is_jupyter:
            # Rich's own live display would need ipywidgets.
            from IPython.display import HTML, display

            place = display(self.get_renderable(), display_id=True)
            while not self.ended.wait(_PERIOD):
                place.update(self.get_renderable())
            place.update(HTML("") if self.patience else self.get_renderable())
            return
        with self:
            while not self.ended.wait(_PERIOD):
                self.refresh()


@contextmanager
def _bars(shown: bool | None) -> Iterator[_Bars | None]:
    if (outer := _SHOWN.get()) is not None:
        yield outer if isinstance(outer, _Bars) else None
        return
    console, display = Console(stderr=True), None
    if (console.is_interactive or console.is_jupyter) if shown is None else shown:
        display = _Bars(console, 0.0 if shown else _PATIENCE)
        drawing = threading.Thread(target=display.show, daemon=True)
        drawing.start()
    _SHOWN.set(display or False)
    try:
        yield display
    finally:
        _SHOWN.set(None)
        if display is not None:
            display.ended.set()
            drawing.join()

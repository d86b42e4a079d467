"""Show the progress of a long run on standard error: a bar on a screen, and a log in a file."""

import sys
import time
from datetime import timedelta
from typing import Any

_LONGEST_PAUSE = 60.0  # The pause between the lines of a log doubles, up to this many seconds.


class Progress:
    """A context that counts ``unit`` for the function ``name``, silent for ``delay`` seconds."""

    def __init__(self, name: str, unit: str, delay: float, wanted: bool = True) -> None:
        self._name, self._unit, self._delay = name, unit, delay
        self._wanted = wanted and sys.stderr is not None
        self._started, self._next_line = time.monotonic(), delay
        self._bar: Any = None
        self._unwritten: str | None = None

    def show(self, done: int, note: str, total: int | None = None) -> None:
        """Report ``done`` units, of a ``total`` that may change or be unknown."""
        elapsed = time.monotonic() - self._started
        if not self._wanted or elapsed < self._delay:
            return
        count = f"{done:,}" if total is None else f"{done:,} of {total:,}"
        line = f"{self._name} [{timedelta(seconds=int(elapsed))}] {self._unit}: {count}, {note}"
        if _can_redraw(sys.stderr):
            self._draw(line, done, total)
            return
        self._unwritten = line
        if elapsed >= self._next_line:
            self._write()
            self._next_line = elapsed + min(elapsed, _LONGEST_PAUSE)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._write()
        if self._bar is not None:
            self._bar.close()

    def _write(self) -> None:
        if self._unwritten is not None:
            print(self._unwritten, file=sys.stderr, flush=True)
            self._unwritten = None

    def _draw(self, line: str, done: int, total: int | None) -> None:
        if self._bar is None:  # tqdm starts a thread, so a short run does without it.
            from tqdm import tqdm

            form = "{desc}" if total is None else "{desc} |{bar}|"
            self._bar = tqdm(desc=line, total=total, initial=done, bar_format=form)
        self._bar.total = total
        self._bar.set_description_str(line, refresh=False)
        self._bar.update(done - self._bar.n)


def _can_redraw(stream: Any) -> bool:
    """Whether a carriage return overwrites the line: in a terminal, and in Jupyter."""
    in_jupyter = type(stream).__module__.startswith("ipykernel")
    return in_jupyter or (hasattr(stream, "isatty") and stream.isatty())

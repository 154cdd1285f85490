"""A progress line for jobs that turn out to be long."""

import sys
import time
from typing import Self

_QUIET_SECONDS = 2.0


class Progress:
    """Counts work on standard error: always, never, or with None once the job has taken a while."""

    def __init__(self, noun: str, total: int | None, show: bool | None) -> None:
        self._noun, self._total, self._done, self._shown = noun, total, 0, False
        self._due = {None: time.monotonic() + _QUIET_SECONDS, True: 0.0, False: float("inf")}[show]

    def __enter__(self) -> Self:
        return self

    def advance(self, count: int = 1) -> None:
        self._done += count
        if time.monotonic() >= self._due:
            self._due, self._shown = time.monotonic() + 0.5, True
            self._print("")

    def __exit__(self, *error: object) -> None:
        if self._shown:
            self._print("\n")

    def _print(self, end: str) -> None:
        of = f" of {self._total:,}" if self._total else ""
        print(f"\r{self._done:,}{of} {self._noun}", end=end, file=sys.stderr, flush=True)

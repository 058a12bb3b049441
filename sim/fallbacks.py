"""The record of everything that did not go as a controller meant it to."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import simpy

from ..core.errors import InputError, SolveError

ERRORS = ("global_error", "local_error", "forecast_error")  # the kinds that are mistakes in a scheme's code


@dataclass(frozen=True)
class Fallback:
    time_s: float
    kind: str
    count: int  # batteries affected
    detail: str


class FallbackLog:
    def __init__(self, env: simpy.Environment) -> None:
        self._env = env
        self.entries: list[Fallback] = []

    def add(self, kind: str, count: int, detail: str, *, time_s: float | None = None) -> None:
        time_s = self._env.now if time_s is None else time_s
        self.entries.append(Fallback(time_s, kind, count, sys.intern(str(detail))))  # one error may recur often

    @contextmanager
    def guard(self, kind: str, count: int) -> Iterator[None]:
        """Record an error in a controller's code, and carry on. Bad input is the user's to mend, so it ends the run."""
        try:
            yield
        except InputError:
            raise
        except SolveError as error:
            self.add("solve_failed", count, str(error))
        except (Exception, SystemExit):
            self.add(kind, count, traceback.format_exc())

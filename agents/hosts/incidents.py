"""Errors in a scheme's code, caught and kept for the next answer."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from ...core.errors import InputError, SolveError
from .base import Incident


class IncidentLog:
    def __init__(self) -> None:
        self._entries: list[Incident] = []

    def add(self, kind: str, count: int, detail: str) -> None:
        self._entries.append(Incident(kind, count, str(detail)))

    def drain(self) -> tuple[Incident, ...]:
        entries, self._entries = tuple(self._entries), []
        return entries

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

"""A journal that is open for writing: which designs it has, and which run was told what."""

import json
import sqlite3
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import NamedTuple

from jaxmoo._typing import PyTree
from jaxmoo.host.journal.entries import Entry
from jaxmoo.host.journal.file import Writer, explained, reading
from jaxmoo.host.journal.header import Header, adopted
from jaxmoo.host.journal.lock import Lock
from jaxmoo.io import settings

_FLUSH = 0.05  # seconds of work that a power cut may cost


class Place(NamedTuple):
    run: int
    step: int
    place: int
    outside: float


class Recorder:
    """It holds the lock until it is closed. It changes nothing in a file that it refuses."""

    def __init__(self, path: Path, given: Header | None, patience: float, keep: bool = False) -> None:
        self.entries: list[Entry] = []  # with `keep`, those that it was opened with
        self.path, self.last, self._flushed = path, 0, 0.0
        self.tally: Counter[str] = Counter()  # of the statuses of the rows that the function gave
        self._by_design: dict[int, int] = {}  # by the hash of its text, an id; negative for a failure
        self.latest_success: Entry | None = None
        with ExitStack() as stack, explained(path):
            stack.callback(Lock(path.resolve(), patience).release)
            stored = self._read(keep) if path.exists() or given is None else None
            header = adopted(path, stored, given, self.tally["ok"] > 0) if stored and given else stored or given
            if header is None:
                raise ValueError(f"{path} is empty; give the problem to begin a journal there")
            self.header, self.file = header, Writer(path)
            stack.callback(self.file.close)
            if stored is None:
                self.file.create(header)
            self._stored, self.close = stored or header, stack.pop_all().close

    def _read(self, keep: bool) -> Header | None:
        with reading(self.path) as file:
            if (header := file.header()) is not None:
                for entry in file.entries():
                    self._note(entry)
                    if keep:
                        self.entries.append(entry)
        return header

    def _note(self, entry: Entry) -> None:
        self.last, key = max(self.last, entry.id), hash(entry.design)
        self.tally[entry.status] += entry.source == "run"
        if entry.status == "ok":
            self._by_design[key] = entry.id
            self.latest_success = entry if entry.source == "run" else self.latest_success
        elif entry.status == "failed" and self._by_design.get(key, 0) <= 0:
            self._by_design[key] = -entry.id

    def find(self, design: str) -> Entry | None:
        """Its latest success, or else its latest failure."""
        if (id := self._by_design.get(hash(design))) is None:
            return None
        with explained(self.path):
            return entry if (entry := self.file.entry(abs(id))).design == design else None

    def learn(self, **parts: PyTree) -> None:
        """Parts of the header that only evaluating shows. They are stored with the next row."""
        self.header = self.header._replace(**parts)

    def save(self, entries: Sequence[Entry], places: Iterable[tuple[Place, int | Entry]] = ()) -> list[Entry]:
        """Store `entries`, with a new id for each that has none, and the `places` that they or others fill.

        A place names a stored entry, or by its index one of these.
        """
        ids = count(max([self.last, *(entry.id for entry in entries)]) + 1)
        entries = [entry if entry.id else entry._replace(id=next(ids)) for entry in entries]
        filled = ((place, entries[each] if isinstance(each, int) else each) for place, each in places)
        costly = any(entry.seconds is None or entry.seconds > _FLUSH for entry in entries)
        with self.file.saving(durable := costly or time.monotonic() - self._flushed > _FLUSH, costly):
            if self.header != self._stored:
                self.file.put_header(self.header)
            self.file.put_entries(entries)
            self.file.put_places((run, step, i, entry.id, outside) for (run, step, i, outside), entry in filled)
        self._stored, self._flushed = self.header, time.monotonic() if durable else self._flushed
        for entry in entries:
            self._note(entry)
        return entries

    def runs(self, seeds: Sequence[int], call: settings.Identity) -> list[tuple[int, int] | None]:
        """For each seed, the id of its run under these settings, and the last row before that began."""
        now, found = settings.as_text(call), {}
        with explained(self.path):
            for id, seed, text, after in self.file.runs():
                if _holds(text, now):
                    found[seed] = id, after
        return [found.get(seed) for seed in seeds]

    def begin_runs(self, seeds: Sequence[int], call: settings.Identity) -> list[int]:
        text, ids = json.dumps(settings.as_text(call)), {}
        found = dict(zip(seeds, self.runs(seeds, call), strict=True))
        with explained(self.path):
            self.file.expect_many()
        with self.file.saving():
            for seed, run in found.items():
                ids[seed] = self.file.put_run(seed, text, self.last) if run is None else run[0]
        return [ids[seed] for seed in seeds]


def _holds(stored: str, now: dict[str, str]) -> bool:
    """Only what was stored is compared, so a later release can add settings."""
    try:
        return json.loads(stored).items() <= now.items()
    except (ValueError, AttributeError, TypeError) as error:
        raise sqlite3.DatabaseError("its settings of a run have been changed") from error

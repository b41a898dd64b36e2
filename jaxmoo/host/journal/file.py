"""The journal's SQLite file: its tables, reading it with checks, and writing it so that a failure loses nothing."""

import errno
import math
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

from jaxmoo.core.messages import say
from jaxmoo.host.journal.entries import Entry, checksum
from jaxmoo.host.journal.header import Header
from jaxmoo.host.journal.lock import is_on_shared_disk, no_locks, why_no_locks
from jaxmoo.io.container import check_version

VERSION = 1
_APPLICATION = int.from_bytes(b"jmoo")
_PATIENCE = 2.0  # seconds that SQLite waits for another program, during which Ctrl-C has no effect
_LAG = 1.0  # seconds for which cheap rows may be in the write-ahead log alone
_DURABLE = "pragma synchronous = extra"  # "full" does not flush the deletion of a rollback journal, which commits
_MAGIC = b"SQLite format 3\0"
_LOCK_ERRORS = {
    sqlite3.SQLITE_IOERR_LOCK,
    sqlite3.SQLITE_IOERR_RDLOCK,
    sqlite3.SQLITE_IOERR_UNLOCK,
    sqlite3.SQLITE_IOERR_CHECKRESERVEDLOCK,
}
_TABLES = (
    "problem (header text not null, checksum integer not null)",
    """evaluations (id integer primary key, seed integer, status text not null, source text not null,
        design text not null, f text, g text, h text, extra text, seconds real, time text, error text, details text,
        checksum integer not null)""",
    "runs (id integer primary key, seed integer not null, settings text not null, after integer not null)",
    """places (run integer, step integer, place integer, evaluation integer not null, outside real not null,
        primary key (run, step, place)) without rowid""",
)
_COLUMNS = ", ".join(f"e.{name}" for name in (*Entry._fields, "checksum"))


def is_journal(path: Path) -> bool:
    """Or any other database. SQLite looks first, since closing a file of our own drops its locks in this process."""
    try:
        with closing(_connected(path, "ro", patience=0)) as db:
            return db.execute("pragma page_count").fetchone()[0] > 0
    except sqlite3.Error as error:
        if error.sqlite_errorcode in (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_IOERR_READ):
            return False
        if not _lack_of_locks(path, error):
            return True
    with open(path, "rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def _uri(path: PurePath) -> str:
    """Unlike `as_uri`, it leaves a server's name in the path, since SQLite refuses one as the authority."""
    text = path.as_posix()
    return "file://" + quote(os.fsencode(text if text.startswith("/") else f"/{text}"), safe="/:")


def _connected(path: Path, mode: str, patience: float = _PATIENCE) -> sqlite3.Connection:
    uri = f"{_uri(path.absolute())}?mode={mode}"
    db = sqlite3.connect(uri, uri=True, timeout=patience, isolation_level=None, check_same_thread=False)
    db.execute("pragma fullfsync = on")  # a plain fsync on macOS leaves the data in the drive's cache
    return db


def _lack_of_locks(path: Path, error: Exception) -> str | None:
    """The system's words, if the disk's locks are the cause. SQLite reports ENOLCK as a busy file."""
    code = getattr(error, "sqlite_errorcode", 0)
    if code in _LOCK_ERRORS:
        return why_no_locks(path) or getattr(error, "sqlite_errorname", None)
    return why_no_locks(path) if code & 0xFF == sqlite3.SQLITE_BUSY else None


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """SQLite's errors as ours."""
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise ValueError(f"{path} is damaged or is not a jaxmoo journal: {error!s:.200}") from error
        if lack := _lack_of_locks(path, error):
            raise no_locks(path, lack) from error
        full = code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
        cause = f"{error}; the disk or your quota may be full" if code == sqlite3.SQLITE_IOERR else error
        raise OSError(errno.ENOSPC if full else errno.EIO, f"cannot use the journal {path}: {cause}") from error


class Reader:
    _has_had_locks = False  # if so, they may come back

    def __init__(self, path: Path, db: sqlite3.Connection) -> None:
        self.path, self._db = path, db

    def header(self) -> Header | None:
        """None for a file with nothing in it, as a kill at the very start leaves. It checks the whole file."""
        kind, version, pages = (
            self._value(f"pragma {name}") for name in ("application_id", "user_version", "page_count")
        )
        if not pages and not self.path.stat().st_size:
            return None
        if kind != _APPLICATION:
            raise sqlite3.DatabaseError("it is another kind of file")
        check_version(self.path, "journal", version, VERSION)
        if (fault := self._db.execute("pragma quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(" ".join(fault.split()))
        text, stored = self._db.execute("select header, checksum from problem").fetchone() or ("", None)
        if checksum([text]) != stored:
            raise sqlite3.DatabaseError("its description of the problem has been changed")
        self.runs(), self.places(0, 0)
        return Header.parsed(text)

    def patiently(self, statement: str) -> sqlite3.Cursor:
        """Giving up would lose an evaluation."""
        began = time.monotonic()
        while True:
            try:
                return self._db.execute(statement)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise
                if time.monotonic() - began > _PATIENCE:
                    if (lack := why_no_locks(self.path)) and not self._has_had_locks:
                        raise
                    began = math.inf
                    awaited = f"the disk's locks ({lack}) to use" if lack else "another program to let go of"
                    say(f"waiting for {awaited} {self.path}")
            time.sleep(0.05)

    def _value(self, query: str) -> int:
        return self.patiently(query).fetchone()[0]

    def entries(self) -> Iterator[Entry]:
        return map(_checked, self._db.execute(f"select {_COLUMNS} from evaluations e order by id"))

    def entry(self, id: int) -> Entry:
        return _checked(self._db.execute(f"select {_COLUMNS} from evaluations e where id = ?", [id]).fetchone())

    def runs(self) -> list[tuple[int, int, str, int]]:
        return self._db.execute("select id, seed, settings, after from runs").fetchall()

    def places(self, run: int, step: int) -> list[tuple[int, float, Entry]]:
        """What a step of a run was told: each place, how far a repair had put it outside, and its evaluation."""
        query = f"select place, outside, {_COLUMNS} from places join evaluations e on e.id = evaluation"
        rows = self._db.execute(f"{query} where run = ? and step = ?", [run, step])
        return [(row[0], row[1], _checked(row[2:])) for row in rows]


def _checked(row: tuple) -> Entry:
    if checksum(fields := row[:-1]) != row[-1]:
        raise sqlite3.DatabaseError(f"its evaluation {row[0]} has been changed")
    return Entry(*fields)


@contextmanager
def reading(path: Path) -> Iterator[Reader]:
    """One moment of the file, which is left as it is."""
    if not path.is_file():
        raise FileNotFoundError(errno.ENOENT, "no such journal", str(path))
    # Where there is no write-ahead log, a killed writer's last change must be rolled back first.
    mode = "rw" if path.resolve().with_name(f"{path.resolve().name}-journal").exists() else "ro"
    with explained(path), closing(_connected(path, mode)) as db:
        db.execute("begin")
        yield Reader(path, db)


class Writer(Reader):
    """Its maker holds the journal's lock, and has checked the file."""

    _has_had_locks = True

    def __init__(self, path: Path) -> None:
        super().__init__(path, _connected(path, "rwc"))
        self._logs, self._merged = False, -math.inf

    def create(self, header: Header) -> None:
        with self.saving():
            for table in _TABLES:
                self._db.execute(f"create table {table}")
            self._db.execute(f"pragma application_id = {_APPLICATION}")
            self._db.execute(f"pragma user_version = {VERSION}")
            self.put_header(header)

    def expect_many(self) -> None:
        """With a write-ahead log, a change is quick and no reader can hold it up."""
        if not is_on_shared_disk(self.path.resolve()):
            self.patiently(_DURABLE)
            self._logs = self.patiently("pragma journal_mode = wal").fetchone()[0] == "wal"

    @contextmanager
    def saving(self, durable: bool = True, costly: bool = True) -> Iterator[None]:
        """All or nothing. What is not `durable` outlives a kill, but may not outlive a power cut.

        What is `costly` too reaches the main file at once, since after a kill people copy that file alone.
        """
        with explained(self.path):
            self.patiently(_DURABLE if durable or not self._logs else "pragma synchronous = normal")
            self.patiently("begin exclusive")
            with self._db:
                yield
        if self._logs and durable and (costly or time.monotonic() - self._merged > _LAG):
            with suppress(sqlite3.Error):  # the rows are safe in the log
                self._db.execute("pragma wal_checkpoint(passive)")
            self._merged = time.monotonic()

    def put_header(self, header: Header) -> None:
        self._db.execute("delete from problem")
        self._db.execute("insert into problem values (?, ?)", [text := header.text(), checksum([text])])

    def put_entries(self, entries: Iterable[Entry]) -> None:
        query = f"insert or replace into evaluations values ({'?, ' * len(Entry._fields)}?)"
        self._db.executemany(query, ((*entry, checksum(entry)) for entry in entries))

    def put_places(self, places: Iterable[tuple[int, int, int, int, float]]) -> None:
        self._db.executemany("insert or replace into places values (?, ?, ?, ?, ?)", places)

    def drop_places(self, after: Iterable[tuple[int, int]]) -> None:
        self._db.executemany("delete from places where run = ? and step > ?", after)

    def put_run(self, seed: int, settings: str, after: int) -> int:
        return self._db.execute("insert into runs values (null, ?, ?, ?)", [seed, settings, after]).lastrowid or 0

    def close(self) -> None:
        """At rest the journal is one file, which can be copied, or read in a folder that cannot be written."""
        with suppress(sqlite3.Error):  # a reader or a full disk keeps the log, which loses nothing
            self._db.execute("pragma busy_timeout = 0")
            self._db.execute(_DURABLE)
            self._db.execute("pragma journal_mode = delete")
        self._db.close()

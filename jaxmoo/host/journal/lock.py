"""One writer at a time, and what the file system allows."""

import errno
import os
import sqlite3
import sys
import time
from contextlib import suppress
from pathlib import Path

_SHARED_DISKS = ("nfs", "cifs", "smb", "lustre", "gpfs", "beegfs", "ceph", "panfs", "afs", "9p", "fuse", "virtiofs")
_PROBES: dict[Path, int] = {}  # they stay open, since closing a file drops all of this process's locks on it


class Lock:
    """A file beside the journal, locked through SQLite: that works on every system, and ends with its process."""

    def __init__(self, journal: Path, patience: float) -> None:
        self._path, end = journal.with_name(f"{journal.name}-lock"), time.monotonic() + patience
        while not self._acquired():
            if time.monotonic() > end:
                if lack := why_no_locks(self._path):
                    raise no_locks(journal, lack)
                raise ValueError(
                    f"{journal} is in use: another run is writing to it. Wait for that to end, or give this one a "
                    "journal of its own; reading is always possible"
                )
            time.sleep(0.05)

    def _acquired(self) -> bool:
        try:
            before = os.stat(self._path)
        except FileNotFoundError:
            sqlite3.connect(self._path).close()  # which makes it
            return self._acquired()
        self._db = sqlite3.connect(self._path, timeout=0, isolation_level=None, check_same_thread=False)
        try:
            self._db.execute("pragma journal_mode = off")
            self._db.execute("begin exclusive")
            if os.path.samestat(before, os.stat(self._path)):  # or its last holder has just removed it
                return True
        except FileNotFoundError:
            pass
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY and self._path.exists():
                self._db.close()
                raise
        self._db.close()
        return False

    def release(self) -> None:
        with suppress(OSError):  # Windows keeps a file that is open
            self._path.unlink()
        self._db.close()


def why_no_locks(path: Path) -> str | None:
    """The system's words, if it cannot lock this file at all, as on some clusters."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        if path in _PROBES and not os.path.samestat(os.fstat(_PROBES[path]), os.stat(path)):
            os.close(_PROBES.pop(path))
        if path not in _PROBES:
            _PROBES[path] = os.open(path, os.O_RDONLY)
        for action in (fcntl.LOCK_SH | fcntl.LOCK_NB, fcntl.LOCK_UN):
            fcntl.lockf(_PROBES[path], action, 1)  # the first byte, which SQLite never locks
    except OSError as error:
        return error.strerror if error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP) else None
    return None


def no_locks(journal: Path, why: str) -> OSError:
    return OSError(
        errno.ENOLCK,
        f"cannot use the journal {journal}: its disk cannot lock files ({why}). Keep the journal on another disk, "
        "such as the machine's own, or have this one mounted with locks",
    )


def is_on_shared_disk(path: Path) -> bool:
    """SQLite's write-ahead log needs memory that all readers share, which machines on a network do not."""
    with suppress(OSError):
        mounts = [line.split()[1:3] for line in Path("/proc/mounts").read_text(errors="replace").splitlines()]
        kinds = {Path(point.replace("\\040", " ")): kind for point, kind in mounts}
        return next((kinds[folder] for folder in path.parents if folder in kinds), "").startswith(_SHARED_DISKS)
    return str(path).startswith("\\\\")

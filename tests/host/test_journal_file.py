"""The journal's file on servers, on disks without locks, and when it is copied alone."""

import errno
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path, PureWindowsPath

import pytest

from jaxmoo.host.journal import file, lock


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.sqlite"


@pytest.fixture
def writer(path):
    with closing(file.Writer(path)) as writer:
        with writer.saving():
            writer._db.execute("create table runs (id integer primary key, seed, settings, after)")
        writer.expect_many()
        yield writer


def save_a_row(writer, **how):
    with writer.saving(**how):
        writer.put_run(0, "", 0)


def rows_in_a_copy(path):
    subprocess.run(["cp", path, copy := path.with_name("copy.sqlite")], check=True)  # which drops no lock of ours
    with file.reading(copy) as reader:
        return len(reader.runs())


def test_costly_rows_reach_the_main_file(writer, path):
    for _ in range(3):
        save_a_row(writer)
    assert rows_in_a_copy(path) == 3


def test_cheap_rows_stay_in_the_log(writer, path, monkeypatch):
    monkeypatch.setattr(file, "_LAG", 1e9)
    save_a_row(writer)
    save_a_row(writer, costly=False)
    save_a_row(writer, durable=False)
    assert rows_in_a_copy(path) == 1


def test_cheap_rows_follow_in_time(writer, path, monkeypatch):
    monkeypatch.setattr(file, "_LAG", -1)
    save_a_row(writer, costly=False)
    assert rows_in_a_copy(path) == 1


def test_a_reader_only_delays_costly_rows(writer, path):
    with file.reading(path) as reader:
        reader.runs()
        save_a_row(writer)
    save_a_row(writer)
    assert rows_in_a_copy(path) == 2


@pytest.mark.parametrize(("pragma", "value"), [("synchronous", 3), ("fullfsync", 1)])
def test_a_durable_row_is_flushed_as_sqlite_asks(writer, pragma, value):
    with writer.saving():
        assert writer._db.execute(f"pragma {pragma}").fetchone() == (value,)


@pytest.mark.parametrize(
    ("windows", "uri"),
    [
        (r"\\server\share\my run#1.sqlite", "file:////server/share/my%20run%231.sqlite"),
        (r"C:\runs\a.sqlite", "file:///C:/runs/a.sqlite"),
        (r"\\?\UNC\server\share\a.sqlite", "file:////%3F/UNC/server/share/a.sqlite"),
    ],
)
def test_a_uri_has_no_authority(windows, uri):
    assert file._uri(PureWindowsPath(windows)) == uri


def test_a_path_that_starts_with_two_slashes(writer, path):
    (table := path.with_name("a?b%20 ü.csv")).write_text("a,b\n1,2\n")
    assert [file.is_journal(Path(f"/{each}")) for each in (path, table)] == [True, False]


def test_asking_about_locks_drops_none_of_ours(writer, path):
    other = f"import sqlite3; sqlite3.connect({str(path)!r}, timeout=0).execute('pragma journal_mode = delete')"
    save_a_row(writer)
    assert lock.why_no_locks(path) is None
    assert b"locked" in subprocess.run([sys.executable, "-S", "-c", other], capture_output=True).stderr


SHIM = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#define WRAP(name) int name(int fd, int command, ...) { \\
    va_list rest; va_start(rest, command); void *argument = va_arg(rest, void *); va_end(rest); \\
    if (command == F_SETLK || command == F_SETLKW || command == F_GETLK) return errno = ERROR, -1; \\
    return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, #name))(fd, command, argument); }
WRAP(fcntl) WRAP(fcntl64)
"""
WITHOUT_LOCKS = """
from pathlib import Path
from jaxmoo.host.journal import file, lock
journal = Path("run.sqlite")
print(file.is_journal(Path("table.csv")), file.is_journal(journal))
def read():
    with file.reading(journal) as reader:
        reader.header()
def write():
    with file.explained(journal):
        lock.Lock(journal, 0)
for use in (read, write):
    try:
        use()
    except OSError as error:
        print(error)
"""


@pytest.fixture(scope="module", params=["ENOSYS", "ENOLCK"])
def without_locks(request, tmp_path_factory):
    """What a script prints on a disk whose locks give this error."""
    if sys.platform != "linux" or not shutil.which("cc"):
        pytest.skip("needs Linux and a C compiler")
    folder = tmp_path_factory.mktemp("disk")
    (folder / "shim.c").write_text(SHIM)
    (folder / "table.csv").write_text("a,b\n1,2\n")
    with closing(sqlite3.connect(folder / "run.sqlite")) as db:
        db.execute("create table runs (id)")
    error = f"-DERROR={getattr(errno, request.param)}"
    subprocess.run(["cc", "-shared", "-fPIC", error, "shim.c", "-o", "shim.so", "-ldl"], cwd=folder, check=True)
    env = os.environ | {"LD_PRELOAD": str(folder / "shim.so")}
    script = [sys.executable, "-c", WITHOUT_LOCKS]
    return subprocess.check_output(script, cwd=folder, env=env, text=True, timeout=120).splitlines()


@pytest.mark.slow
def test_a_table_is_told_from_a_journal_without_locks(without_locks):
    assert without_locks[0] == "False True"


@pytest.mark.slow
def test_a_journal_names_the_lack_of_locks(without_locks):
    assert ["its disk cannot lock files" in line for line in without_locks[1:]] == [True, True]

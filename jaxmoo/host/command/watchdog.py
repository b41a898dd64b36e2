"""Noticing a death: a small process ends our programs if we die, and a pool's worker looks for its parent."""

import atexit
import json
import multiprocessing
import os
import subprocess
import sys
import threading
from contextlib import suppress

from jaxmoo.host import processes


class _Watchdog:
    """It reads a pipe that only this process holds, and so sees its end even after SIGKILL."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._parent = threading.Lock(), os.getppid()

    def tell(self, folder: str, leader: int | None) -> None:
        """The number of the program in `folder`: 0 before it starts, and None when it is gone."""
        with self._lock, suppress(OSError):  # a program can run without a watchdog
            if self._process is None or self._process.poll() is not None:
                self._let_go()
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-S", processes.__file__],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    cwd=os.path.abspath(os.sep),
                    start_new_session=True,  # out of reach of Ctrl-C and of a signal to our group
                    creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
                )
                processes.MANAGED.add(self._process.pid)
            assert self._process.stdin is not None
            self._process.stdin.write(json.dumps([folder, leader]).encode() + b"\n")

    def is_orphan(self) -> bool:
        # Forked workers hold each other's pipes to the parent open, so `is_alive` alone is not enough.
        if (parent := multiprocessing.parent_process()) is None:
            return False
        has_pipe = parent.sentinel is not None  # loky's workers have none
        return os.getppid() != self._parent or (has_pipe and not parent.is_alive())

    def _let_go(self) -> subprocess.Popen[bytes] | None:
        process, self._process = self._process, None
        if process is not None and process.stdin is not None:
            process.stdin.close()
            processes.MANAGED.discard(process.pid)
        return process

    def close(self) -> None:
        if process := self._let_go():
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)

    def after_fork(self) -> None:
        if process := self._let_go():
            process.returncode = 0  # it is the parent's to wait for
        self._lock, self._parent = threading.Lock(), os.getppid()


WATCHDOG = _Watchdog()
atexit.register(WATCHDOG.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=WATCHDOG.after_fork)

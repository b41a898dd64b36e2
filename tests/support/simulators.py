"""Simulators that worker processes can import."""

import os
import re
import sqlite3
import threading
import time

LIMIT = 0.9
THIS_THREAD = threading.local()


def troubled(x, trouble):
    """A plain trade-off, except where x[0] is above `LIMIT`."""
    if x[0] > LIMIT:
        match trouble:
            case "raise":
                raise ArithmeticError("the mesh tangled")
            case "sleep":
                time.sleep(3600)
            case "spin":
                while True:
                    pass
            case "hold the GIL":
                re.match(r"(a+)+b", "a" * 100)
            case "exit":
                raise SystemExit(1)
            case "die":
                os._exit(1)
    return [x[0], 1 - x[0] + x[1] ** 2 + x[2] ** 2]


def connect():
    THIS_THREAD.connection = sqlite3.connect(":memory:")


def query(x, connection=None):
    """It works only in the thread that connected, and never ends where x[0] is above `LIMIT`."""
    (value,) = (connection or THIS_THREAD.connection).execute("select ?", [x[0]]).fetchone()
    while value > LIMIT:
        time.sleep(0.01)
    return value

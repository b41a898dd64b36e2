"""Programs outside Python that some tests drive."""

import os
import shutil

import pytest


def needs_program(name):
    """The program's path. Without the program the test is skipped, or fails if JAXMOO_TEST_TOOLS=required."""
    path = shutil.which(name)
    if path is None and os.environ.get("JAXMOO_TEST_TOOLS") == "required":
        pytest.fail(f"{name} is not installed, and JAXMOO_TEST_TOOLS=required")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path

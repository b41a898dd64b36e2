"""Programs outside Python that some tests drive."""

import os
import shutil

import pytest

# A browser brings its own allocator, so it does not get the one from scripts/pytest-env.
BROWSERS_ENVIRONMENT = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}


def needs_program(name):
    """The program's path. Without the program the test is skipped, or fails if JAXMOO_TEST_TOOLS=required."""
    path = shutil.which(name)
    if path is None and os.environ.get("JAXMOO_TEST_TOOLS") == "required":
        pytest.fail(f"{name} is not installed, and JAXMOO_TEST_TOOLS=required")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path

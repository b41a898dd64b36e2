"""Strict promotion turns an accidental broadcast or upcast in the library into a failure."""

import gc
import os
import re
import tempfile
import time
from pathlib import Path

import jax
import pytest
from helpers import finish_compiling, forget_programs
from jax._src import compilation_cache, compiler

from jaxmoo.run.compiled import keys

# Most of the suite's time is compilation. Workers and child processes share what they compile,
# and leave the user's own folder of programs alone.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _CACHE = tempfile.TemporaryDirectory(prefix="jaxmoo-tests-", ignore_cleanup_errors=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _CACHE.name
    os.environ["JAXMOO_CACHE"] = _CACHE.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_num_cpu_devices", 3)

_MAPS = Path("/proc/self/maps")
_MODE = jax.make_user_context(None)  # keeps the compilations of different modes apart


def _with_quick_emitters(*args, _options=compiler.get_compile_options, **kwargs):
    """JAX 0.10 still has XLA's older emitters, which compile in half the time."""
    overrides = dict(kwargs.pop("env_options_overrides", None) or {}, xla_cpu_use_fusion_emitters=False)
    return _options(*args, env_options_overrides=overrides, **kwargs)


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="add the slow tests, and compile as for users where marked")


def pytest_collection_modifyitems(config, items):
    slow = [] if config.getoption("full") else [item for item in items if item.get_closest_marker("slow")]
    config.hook.pytest_deselected(items=slow)
    items[:] = [item for item in items if item not in slow]


@pytest.fixture(params=["cpu", "accelerator"])
def path(request):
    """Run a test on the CPU's code path, and again on the accelerator's."""
    return request.param


@pytest.fixture
def compilations(caplog):
    def count(action, of=""):
        finish_compiling()
        caplog.clear()
        with jax.log_compiles():
            jax.block_until_ready(action())
        finish_compiling()
        return len(re.findall(rf"Finished XLA compilation of jit\(({of})", caplog.text))

    return count


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty folder of kept programs, with nothing in memory and JAX's own cache off."""
    forget_programs()
    monkeypatch.setenv("JAXMOO_CACHE", str(tmp_path / "cache"))
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    yield tmp_path / "cache" / "programs"
    finish_compiling()
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    compilation_cache.reset_cache()


@pytest.fixture(autouse=True)
def _mode(request, monkeypatch):
    """Skip machine-code optimisation, so that tests share what they compile. `--full` heeds the mark `optimised`."""
    accelerator = "path" in request.fixturenames and request.getfixturevalue("path") == "accelerator"
    marks = {mark.name for mark in request.node.iter_markers()}
    optimised = "heavy" in marks or (not accelerator and "optimised" in marks and request.config.getoption("full"))
    monkeypatch.setattr(keys, "_patched", set())  # a patch lasts for one test, and the modes keep their traces apart
    if accelerator:
        monkeypatch.setattr("jax.lax.platform_dependent", lambda *args, cpu, default: default(*args))
        monkeypatch.setattr("jax.local_devices", lambda: jax.devices()[:2])
        monkeypatch.setattr("jaxmoo.run.hardware.layouts._on_cpu", lambda device: False)
    jax.config.update("jax_disable_most_optimizations", not optimised)
    if not optimised and jax.__version_info__ < (0, 11):
        monkeypatch.setattr(compiler, "get_compile_options", _with_quick_emitters)
        monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false", prepend=" ")
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", str(not optimised))  # for child processes
    began = time.monotonic()
    with _MODE((accelerator, optimised)):
        yield
    # Every compiled kernel holds memory mappings, and XLA crashes at Linux's limit of 65,530.
    if time.monotonic() - began > 0.2 and _MAPS.exists() and _MAPS.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()

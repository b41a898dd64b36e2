"""A pytest plugin: which tests run, in what order, and on which worker. docs/testing.md explains the three tiers."""

import pytest

QUICK, FULL, ALL = TIERS = ("quick", "full", "all")


def sampled(cases, quick=(), full=()):
    """Values of one parameter, of which `quick` always run, `full` run in CI too, and the rest only with --all."""
    cases = list(cases)
    assert all(each in cases for each in (*quick, *full)), "a chosen case is not among the cases"
    return [each if each in quick else (slow if each in full else exhaustive)(each) for each in cases]


def slow_except(cases, *quick):
    """Parameters that all run in CI."""
    cases = list(cases)
    return sampled(cases, quick, cases)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def exhaustive(*values):
    return pytest.param(*values, marks=pytest.mark.exhaustive)


def tier_of_run(config):
    return ALL if config.getoption("all") else FULL if config.getoption("full") else QUICK


def reaches(config, tier):
    return TIERS.index(tier_of_run(config)) >= TIERS.index(tier)


def tier_of_test(item):
    return ALL if item.get_closest_marker("exhaustive") else FULL if item.get_closest_marker("slow") else QUICK


def clears_caches(item):
    return "folder" in getattr(item, "fixturenames", ())


def pytest_addoption(parser):
    parser.addoption("--full", action="store_true", help="add the tests that are marked slow, as CI does")
    parser.addoption("--all", action="store_true", help="add those, and the ones that are marked exhaustive")


def pytest_terminal_summary(terminalreporter, config):
    if (tier := tier_of_run(config)) != ALL:
        more = "--full adds the slow tests, and --all" if tier == QUICK else "--all adds"
        terminalreporter.write_line(f"This was the {tier} tier. {more} the exhaustive ones.")


@pytest.hookimpl(tryfirst=True)  # xdist reads the groups in its own hook
def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=[item for item in items if not reaches(config, tier_of_test(item))])
    items[:] = sorted((item for item in items if reaches(config, tier_of_test(item))), key=clears_caches)
    for item in items:
        # A file's tests share traces, which stay in one worker's memory. The rest go to whichever worker is free.
        if not (clears_caches(item) or item.get_closest_marker("process") or item.get_closest_marker("xdist_group")):
            item.add_marker(pytest.mark.xdist_group(item.path.stem))

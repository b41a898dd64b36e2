"""The doctests in jaxmoo/ need the same set-up as tests/, so it is named here. It lives in tests/support/."""

pytest_plugins = ["tiers", "compiling"]

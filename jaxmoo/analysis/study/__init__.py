"""Comparing algorithms: running the cells, scoring them, and the report."""

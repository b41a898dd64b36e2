"""Users' tables, read as people save them: text files, workbooks, DataFrames and records."""

from jaxmoo.storage.sheets.headers import respelt
from jaxmoo.storage.sheets.reading import is_table, read
from jaxmoo.storage.sheets.sheet import Sheet

__all__ = ["Sheet", "is_table", "read", "respelt"]

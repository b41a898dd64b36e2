"""A workbook's formulas give their saved results, and never a placeholder."""

import zipfile

import pytest
import xlsxwriter

from jaxmoo.io.sheets import read

UNSAVED = "formula whose result was not saved"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table.xlsx"


def write(path, results=(0, 0), mode="auto"):
    """With the results 0, it is what XlsxWriter makes of formulas alone."""
    with xlsxwriter.Workbook(path) as book:
        book.set_calc_mode(mode)
        page = book.add_worksheet()
        page.write_row(0, 0, ["n", "mass", "sag"])
        for row, result in enumerate(results, 1):
            page.write(row, 0, 0)
            page.write_formula(row, 1, f"=A{row + 1}*2", value=result)
            page.write_formula(row, 2, "=1+2", value=3)


def column(path, name):
    sheet = read(path, ["n", "mass"], "initial")
    return sheet.numbers(sheet.find(name)).tolist()


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_formulas_that_were_never_calculated_are_refused(path, mode):
    write(path, mode=mode)
    with pytest.raises(ValueError, match=f"row 2, column 'mass'.*{UNSAVED}"):
        column(path, "mass")


def test_so_is_every_cell_of_an_array_formula(path):
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet()
        page.write_row(0, 0, ["n", "sag", "mass"])
        page.write(1, 0, 1)
        page.write_array_formula("B2:C2", "{=A2*{1,2}}")
    with pytest.raises(ValueError, match=UNSAVED):
        column(path, "mass")


def test_plain_zeros_beside_them_are_read(path):
    write(path)
    assert column(path, "n") == [0, 0]


def test_a_zero_among_given_results_is_read(path):
    write(path, results=(0, 4))
    assert column(path, "mass") == [0, 4]


def test_zeros_that_a_spreadsheet_program_calculated_are_read(path):
    write(path)
    with zipfile.ZipFile(path) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    with zipfile.ZipFile(path, "w") as book:
        for name, part in parts.items():
            book.writestr(name, part.replace(b' fullCalcOnLoad="1"', b""))
    assert column(path, "mass") == [0, 0]

"""A program's results are found by their names, whatever else it prints."""

import sys

import pytest

import jaxmoo as moo
from jaxmoo.host.command.reading import read
from jaxmoo.host.command.results import Unreadable

NAMES = ("mass", "sag")


@pytest.fixture(params=["printed", "file"])
def reader(request, tmp_path):
    def reader(text, names=NAMES, name="out"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return read(tmp_path / name, request.param == "printed", names)

    return reader


@pytest.fixture
def values(reader):
    return lambda text, names=NAMES: reader(text, names).chosen(names)[0]


@pytest.mark.parametrize("separator", [",", ", ", "\t", ";", " ", "    ", " | "])
@pytest.mark.parametrize(
    "layout",
    [
        "sag,mass\n0.004,10",
        "beam solver 2\nsag,mass\n0.004,10\n",
        "sag,mass\n0.004,10\nDone",
        "100 200\nsag,mass\n0.004,10\nDone in 3 s",
        "Sag (m),MASS [kg]\n0.004,10",
        "sag,mass\nm,kg\n0.004,10",
        "sag,mass\n[1],(kg)\n-----,-----\n0.004,10\n=========",
        "# sag,mass\n0.004,10",
        "\x1b[1msag,mass\x1b[0m\n0.004,10",
        "Results: sag,mass\n0.004,10",
        '"sag","mass"\r\n0.004,10\r\n',
        "step,sag,mass\n1,0.5,3\n2,0.004,10\nElapsed,12",
        "sag,mass\n0.5,3\nsag,mass\n0.004,10",
        "sag,mass\nsolving...\n0.004,10",
        "name,sag,mass\nbeam,0.004,10",
        "sag,mass,at\n0.004,10,12:30:01",
        "start: mass = 3 sag = 1\nsag,mass\n0.004,10\nlimit: cost = 20",
        "sag,mass\n0.5,3\nmass = 10\nsag = 0.004",
        "sag,step\n0.004,1\nmass,step\n10,1",
        "sag,step\n0.004,1\nmass = 10",
        "100 200\nsag,0.004\nmass,10",
    ],
)
def test_the_header_decides(values, layout, separator):
    assert values(layout.replace(",", separator)) == [10, 0.004]


@pytest.mark.parametrize(
    "text",
    [
        "| sag | mass |\n|---|---|\n| 0.004 | 10 |",
        "\tsag\tmass\n0\t0.004\t10",
        "sag,mass,\n0.004,10",
        "sag, mass\n0.004 10",
        "['sag', 'mass']\n[0.004, 10]",
        "wall time   sag   mass\n3 0.004 10",
        "sag,mass\n0.004,10\n100 200",
        "sag,mass\n0.004,10\nwriting mass\n1 2",
        "sag,mass\n0.004,10\nsteps,seconds\n12,5",
        '100 200\n{"sag": 0.004, "mass": 10}\nDone',
        "step sag mass\n1 0.004 10\nResult\n10 0.004",
    ],
)
def test_other_layouts(values, text):
    assert values(text) == [10, 0.004]


def test_names_of_several_words_among_blanks(values):
    assert values("Max stress (MPa) total mass\n1 2", ("total_mass", "max stress")) == [2, 1]


@pytest.mark.parametrize(
    "text",
    [
        "10 0.004",
        "beam solver 2\n10 0.004\nDone",
        "weight,deflection\n10,0.004",
        "computing mass and sag\n10 0.004",
        "assembling the mass matrix\n10 0.004",
        "sag limit = 3\n10 0.004",
        "step mass residual\n1 3 0.1\nResult\n10 0.004",
        "mass 3\n10 0.004",
        "10 0.004\nwrote mass and sag",
    ],
)
def test_bare_numbers_go_by_position(values, text):
    assert values(text) == [10, 0.004]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("banner\nsag,weight\n0.004,10", "no value for mass"),
        ("banner\nsag weight\nm kg\n0.004 10", "no value for mass"),
        ("sag,mass,step\n0.004,10", "do not fit the names"),
        ("the sag and the mass\n0.004 10", "do not fit the names"),
        ("Results (sag, mass):\n0.004 10", "do not fit the names"),
        ("100 200\nsag,mass", "no row"),
        ("sag,mass\n0.5,3\n0,004,10", "does not fit its header"),
        ("sag mass\n0.5 3\n****** 10", "not one number"),
        ("sag;mass\n0,004;10,5", "not one number"),
        ("sag mass\n0.004 10\ntimings\n12 5", "may or may not"),
        ("step mass\n1 10\nremeshing\n2 9", "may or may not"),
        ("sag/mm mass/kg\n0.004 10", "do not fit the names"),
        ("max_sag total_mass\n0.004 10", "do not fit the names"),
        ("step sag mass\n1 0.9 11\n2 0.5 10 diverged", "does not fit its header"),
        ("step sag mass\n1 0.9 11\nfinal 0.5 10", "does not fit its header"),
        ("sag mass\n0.9 10\nsag = 0.5", "gives sag again after its table"),
        ("sag,mass,mass\n1,2,3", "two columns named 'mass'"),
        ("sag,mass (kg),mass (lb)\n1,2,3", "match 'mass' equally"),
        ("sag = 1\nMass = 2\nMASS = 3", "match 'mass' equally"),
    ],
)
def test_what_cannot_be_known_is_said(values, text, said):
    with pytest.raises(Unreadable, match=said):
        values(text)


def test_short_names_are_no_units(values):
    assert values("computing f1 and f2\nf2 f1\n1 2", ("f1", "f2")) == [2, 1]


def test_a_logs_words_are_no_header_for_one_name(values):
    assert values("mass = 10\nwriting mass\n1 2\nstep 3", ("mass",)) == [10]


def test_other_columns_are_extras(reader):
    text = "nodes = 7\nsag\tmass\tregime\n0.004\t10\tlinear\nDone"
    assert reader(text).chosen(NAMES)[1] == {"nodes": 7, "regime": "linear"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("banner\nsag,mass\nm,kg\n0.004,10\nDone", {"sag": 0.004, "mass": 10}),
        ("banner\nsag\tmass\n---\t---\n0.004\t10", {"sag": 0.004, "mass": 10}),
        ("solver finished\n1 2", [1, 2]),
        ("banner\nsolving, please wait\n1, 2", [1, 2]),
    ],
)
def test_a_call_of_ones_own(reader, text, expected):
    assert reader(text, ()).all() == expected


def test_a_curve_in_a_file_stays_a_list(tmp_path):
    (tmp_path / "out.csv").write_text("time,load\n1.0,2.0\n3.0,4.0\n")
    assert read(tmp_path / "out.csv", False, ()).all() == [1, 2, 3, 4]


def test_a_csv_file_may_have_one_column(reader):
    assert reader("mass\n10\n", (), "out.csv").all() == {"mass": 10}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("mass = 0\nsag = 0\nStatus: failed", "failed"),
        ("mass,sag,error\n0,0,mesh tangled", "mesh tangled"),
        ("mass,sag,status\n,,diverged", "diverged"),
        ("mass sag status\n1 2 ok\n0 0 not converged", "not converged"),
        ('{"mass": 0, "sag": 0, "error": "no licence"}', "no licence"),
        ("error = no licence\n0 0", "no licence"),
    ],
)
def test_a_marked_failure_fails(values, text, cause):
    with pytest.raises(Unreadable, match=f"reports a failure.*{cause}"):
        values(text)


@pytest.mark.parametrize(
    "line", ["error = 0.003", "error: 1e-3 after 5 steps", "error: none", "Error: no display", "status = converged"]
)
def test_other_marks_are_no_failure(values, line):
    assert values(f"mass = 10\nsag = 0.004\n{line}") == [10, 0.004]


@pytest.mark.process
def test_a_problem_reads_by_the_header():
    solver = moo.Command(["printf", r"beam solver 2\nsag,mass\n0.004,10\nDone\n"])
    problem = moo.HostProblem(solver, moo.Real(0, 1, 1), n_obj=2, names=list(NAMES))
    assert problem.evaluate([[0.5]]).f[0].tolist() == pytest.approx([10, 0.004])


def test_a_header_with_other_names_is_reported():
    solver = moo.Command([sys.executable, "-S", "-c", "print('deflection,weight'); print('0.5,10')"])
    with pytest.warns(UserWarning, match=r"\['deflection', 'weight'\], which are taken for \['mass', 'sag'\]"):
        moo.HostProblem(solver, moo.Real(0, 1, 1), n_obj=2, names=NAMES).evaluate([[0.5]])

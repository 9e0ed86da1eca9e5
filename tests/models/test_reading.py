"""Results as solvers write them."""

import pytest

from mlmc_pkg.files import decode
from mlmc_pkg.models.external.numbers import all_numbers, last_line
from mlmc_pkg.models.external.sources import Source


@pytest.mark.parametrize(
    ("line", "numbers"),
    [
        ("1e-3 -2.5E+01 .5 5.", [0.001, -25, 0.5, 5]),
        ("  1.0D-3  0.25d+1 0.1234567-101", [0.001, 2.5, 1.234567e-102]),
        ("[1.5, 2.5]", [1.5, 2.5]),
        ("[1]", [1]),
        ("(np.float64(1.5), np.float64(2.0))", [1.5, 2]),
        ("array([1.5, 2. ])", [1.5, 2]),
        ("q1=1.5; flux: 2\r\n\n", [1.5, 2]),
        ("1.5,2.5", [1.5, 2.5]),
        ("v(2) = 7", [7]),
        ("u[3]: 7  T(0.5, 1) = 8 v(1,2) 9", [7, 8, 9]),
        ("[1] 0.5 0.25", [0.5, 0.25]),
        ('{"flux": 1.5, "ok": true, "mesh": "4", "u": [1, 2]}', [1.5, 1, 2]),
        ('{\n  "a": {"b": 1},\n  "c": 2\n}', [1, 2]),
        ("result: {'flux': 1.5}", [1.5]),
    ],
)
def test_the_last_line(line, numbers):
    assert last_line(f"iteration 1 of 7\n{line}").values == numbers


@pytest.mark.parametrize(
    "line",
    [
        *("", "done", "1.0 nan", "-inf", "1.0 ******", "1.5-2.5", "3,14", "1,5 2,5", "0x1p-3"),
        *("[1. 2.\n 3. 4.]", " [7] 0.5 0.25", "[2,] 1 2", '{"a": NaN}', '{"a": null, "b": 1}', "(1.0,\n 2.0)"),
    ],
)
def test_a_doubtful_last_line_is_an_error(line):
    with pytest.raises(ValueError, match="last line"):
        last_line(line)


def test_outputs_that_name_an_index_too_still_get_it():
    assert last_line("v(2) = 7", expected=2).values == [2, 7] and last_line("v(2) = 7", expected=1).values == [7]


@pytest.mark.parametrize(
    ("output", "doubted"),
    [
        ("1.1 f1\n2.2 f2", True),
        ("a = 1\nb = 2", True),
        ("r = 1\nr = 2", False),
        ("4 cells\n0.5", False),
        ("v = 1\nLibrary pages = 2.1 MB.", True),
    ],
)
def test_a_footer_or_an_output_on_the_line_before_is_pointed_out(output, doubted):
    assert bool(last_line(output).note.doubt) == doubted


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5 f1\n-2e-3 f2\n",
        "Résultats of run 3\r\n# 7 cells\r\n\r\n 0.15D+01\r\n-2.0d-03 f2\r\n",
        "a,b\r1.5,-0.002\r",
        "a;b\n1,5;-0,002\n",
        '"1.5"\t"-0.002"  ! 2 values',
        "********************************\nPeak stress = 1.5 MPa\nu(2): -0.002\n",
        "f1 1.5\nf2 -0.002",
        '{"a": 1.5,\n"b": -0.002}',
    ],
)
def test_all_the_numbers_of_a_file(text, encoding):
    assert all_numbers(decode(text.encode(encoding))).values == [1.5, -0.002]


def test_a_long_line_of_settings_is_passed_over():
    assert all_numbers("alpha=1.5 " * 20 + "scheme=upwind\n2.5").values == [2.5]


@pytest.mark.parametrize("text", ["FAIL", "1.5 f1\nnan f2", "1.5\n******", "Version: 2.1\n1.5", "1,5", "1.5 m 2.5 s"])
def test_a_doubtful_file_is_an_error(text):
    with pytest.raises(ValueError):
        all_numbers(text)


@pytest.mark.parametrize(
    ("source", "text"),
    [
        ({"pattern": r"v\s*=\s*(\S+)"}, "v = 9\nv = -1.5D-1, at 3 s\nLibrary pages = 2.1 MB"),
        ({"pattern": r"^v (.*)$"}, "v -0,15\nother v 3"),
        ({"pattern": r"is (\S+)"}, "The answer is \N{MINUS SIGN}0.15."),
        ({"column": "cd"}, "Forces, cd and cl\nt,cd,cl\n0,9,9\n1,-0.15,9\n,,\nEnd of run"),
        ({"column": "cd"}, "# cd 7\n# Time  \tCd  \tCl\n0  \t9  \t9\n1  \t-1.5e-01  \t9\n# done in 4 s"),
        ({"column": "c d"}, 'sep=;\n"t";"c d"\n1;-0,150\nTotal;7'),
        ({"column": "cd"}, "  t    cd\n  s    -\n  1.0  -0.15D+00"),
        ({"column": "cd"}, "case|cd\nfirst|9\nsecond|-0.15"),
        ({"column": "cd"}, "cd\n9\n-0.15"),
        ({"key": "forces.lift"}, '{"forces": {"lift": -0.15}, "x": NaN}'),
        ({"key": "u.1"}, 'starting\n{"u": [9, 9]}\n{"u": [9, "-0.15"]}\nbye'),
        ({}, "# the answer\n-0.15"),
    ],
)
def test_a_named_output(source, text):
    assert Source(**source).find(text)[0] == -0.15


@pytest.mark.parametrize(
    ("source", "text", "message"),
    [
        ({"pattern": r"v = ([\d.]+)"}, "v = 1.5e-3", "takes only"),
        ({"pattern": r"([\d.]+) V"}, "-1.5 V", "takes only"),
        ({"pattern": r"(-?[\d.]+) V"}, "1.5e-3 V", "takes only"),
        ({"pattern": r"v = (\d+)"}, "v = 1,5", "takes only"),
        ({"pattern": r"v = (\S+)"}, "v = 1,500", "thousands"),
        ({"pattern": r"v = (\S+)"}, "v = 1\nv = failed", "not a number"),
        ({"pattern": r"v = (\S+)"}, "w = 1", "nothing matches"),
        ({"column": "cd"}, "t,cd,cl\n0,1,2\n1,0.", "2 cells"),
        ({"column": "cd"}, "t,cd\n0,1\n1,nan", "NaN"),
        ({"column": "cd"}, "t,cd\n0,1\n1,", "not a number"),
        ({"column": "cd"}, "t,cd\n0,5,1,5", "4 cells"),
        ({"column": "drga"}, "t,drag\n0,1", "'drag'"),
        ({"key": "lift"}, '{"lift": null}', "not a number"),
        ({"key": "lif"}, '{"lift": 1}', "'lift'"),
        ({}, "1 2", "2 numbers"),
    ],
)
def test_a_doubtful_named_output_is_an_error(source, text, message):
    with pytest.raises(ValueError, match=message):
        Source(**source).find(text)

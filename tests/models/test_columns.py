"""Reading a table's `column`, in the layouts that solvers write."""

import random
import re

import pytest

from mlmc_pkg import ConfigError
from mlmc_pkg.models.external.sources import Source
from mlmc_pkg.validation import checked

CALCULIX = """
 displacements (vx,vy,vz) for set TIP and time  0.5000000E+00

        11  1.000000E-03  2.000000E-03  3.000000E-03

 displacements (vx,vy,vz) for set TIP and time  0.1000000E+01

        11  4.000000E-03  5.000000E-03  6.000000E-03
        12  7.000000E-03 -8.000000E-03  9.000000E-03 L

 temperatures for set TIP and time  0.1000000E+01

        13  2.930000E+02

 total force (fx,fy,fz) for set ROOT and time  0.1000000E+01

       -1.000000E+01  2.000000E+01  3.000000E+01

 stresses (elem, integ.pnt.,sxx,syy,szz,sxy,sxz,syz) for set BEAM and time  0.1000000E+01

        14   1  1.000000E+02  2.000000E+02  3.000000E+02  4.000000E+02  5.000000E+02  6.000000E+02
"""
SECOND_SET = "\n displacements (vx,vy,vz) for set TIP2 and time  0.1000000E+01\n\n  15  1.0E+00  2.0E+00  3.0E+00\n"

LAMMPS_RUN = """thermo_style custom step temp etotal
Per MPI rank memory allocation (min/avg/max) = 3.1 | 3.1 | 3.1 Mbytes
   Step          Temp          TotEng
         0   3             -2.25
WARNING: Temp is high at step 40 (src/fix.cpp:12)
        50   1.75          -2.5
Bond statistics on step 75
  1 0.97 1e-06 256
        80   1.5           {}
Loop time of 0.05 on 4 procs for 80 steps with 256 atoms

98.7% CPU use with 4 MPI tasks x 1 OpenMP threads
  Energy initial, next-to-last, final =
     -6.5  -6.75  -6.875
Section |  min time  |  avg time
--------------------------------
Pair    | 0.03       | 0.04
Other   |            | 0.01

Histogram: 1 0
"""
LAMMPS = "  1 by 2 by 2 MPI processor grid\n" + LAMMPS_RUN.format(-2.75) + LAMMPS_RUN.format(-2.875)

XVG = """# gmx energy -b 2
@    xaxis  label "Time (ps)"
@    yaxis  label "(kJ/mol)"
@TYPE xy
@ legend length 2
@ s0 legend "Potential"
@ s1 legend "Kinetic En."
    0.000000  -100.500000  20.250000
    2.000000  -102.500000  21.250000
"""
POSITIONS = "# Probe 0 (0.2 0 0)\n# Probe 1 (1 0 0)\n"
PROBE_HEADERS = [
    POSITIONS + "#   Probe   0   1\n#    Time\n",
    POSITIONS + "# Time   0   1\n",
    POSITIONS + "# Time\n",
    "#    x    1   0.2\n#    y    1   0\n#    z    0   0\n# Time\n",
]
VECTOR_PROBES = PROBE_HEADERS[0] + "1 (1 2 3) (4 5 6)\n2 (7 8 9) (10 11 12)\n"
FORCES = "# CofR : (0 0 0)\n# Time forces(pressure viscous) moment(pressure viscous)\n"
FORCES += "1\t((1 2 3) (4 5 6)) ((7 8 9) (10 11 12))\n2\t((2 3 4) (5 6.5 7)) ((8 9 10) (11 12 13))\n"
FORCE = "# Time \t(total_x total_y total_z)\t(viscous_x viscous_y viscous_z)\n0.5 \t(1.5 2 3)\t(4 5 6.5)\n"
ELMER = "  1.000000000000E+000  3.000000000000E+002  2.500000000000E+002\n"
ELMER += "  2.000000000000E+000  3.100000000000E+002  2.600000000000E+002\n"
ELMER_NAMES = "File started at: 2020/01/02 10:20:30\n\nVariables in columns of matrix: f.dat\n"
ELMER_NAMES += "   1: value: time\n   2: max: temperature\n   3: min: temperature\n"
TWO_TABLES = "node ux uy\n1 0 0\n2 0.001 -0.003\n\nnode fx fy\n1 -50 100\n2 50 -149.3\n"


def value(text, column, **keys):
    return Source(column=column, **keys).find(text)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TWO_TABLES, {"uy": -0.003, "fy": -149.3}),
        (TWO_TABLES.replace("\n\n", "\n"), {"uy": -0.003, "fy": -149.3}),
        (TWO_TABLES.replace("node", "# node"), {"uy": -0.003}),
        (TWO_TABLES.replace(" ", ","), {"uy": -0.003}),
        (TWO_TABLES.replace("node fx fy", "Reactions at the supports\nid fx fy\n- N N"), {"uy": -0.003}),
        (TWO_TABLES + "\nnode uy ux\n1 0.25 9\n", {"uy": 0.25}),
        (TWO_TABLES.replace("node fx fy\n1", "elem sx sy\n7"), {"uy": -0.003}),
        (TWO_TABLES + "node uy ux\n1 0.25 9\n", {"uy": 0.25}),
        (CALCULIX, {"vx": 0.007, "vy": -0.008, "vz": 0.009, "fx": -10, "sxx": 100, "syz": 600, "temperatures": 293}),
        (CALCULIX, {8: 600}),
        (LAMMPS, {"TotEng": -2.875, "temp": 1.5, "Step": 80, "avg time": 0.01}),
        (LAMMPS.replace("Bond statistics on step 75\n  1 0.97 1e-06 256\n", ""), {3: -2.875}),
        (XVG, {"Potential": -102.5, "Kinetic En.": 21.25, "Time": 2, 2: -102.5, "2": -102.5, "3": 21.25}),
        ('@ yaxis label "RMSD (nm)"\n0 0.5\n1 0.25\n&\n', {"RMSD": 0.25, 2: 0.25}),
        *(
            (header + "1 -1 0.5\n2 -2 0.25\n", {"0": -2, "1": 0.25, "Time": 2, 1: 2, 3: 0.25})
            for header in PROBE_HEADERS
        ),
        (VECTOR_PROBES, {"Time": 2, 6: 11}),
        (FORCES, {6: 6.5, 13: 13}),
        (FORCE, {"total_x": 1.5, "viscous_z": 6.5, 2: 1.5}),
        ("# Time \tCd \tCd(f) \n1 \t0.5\t0.25\n", {"Cd": 0.5, "Cd(f)": 0.25}),
        ("# Time solver residual converged\n1 GAMG 0.5 false\n2 GAMG 0.25 true\n", {"residual": 0.25, 3: 0.25}),
        ("# Step Rows\n# Row r g\n50 2\n1 0.5 9\n2 1.5 9\n100 2\n1 0.5 8\n2 1.5 7\n", {"g": 7, 3: 7}),
        ("t    cd\n[s]  1\n===  ===\n0    9\n1    0.5\n---------\nTotal 9.5\n", {"cd": 0.5, 2: 0.5}),
        ("+---+-----+\n| t | cd  |\n+---+-----+\n| 1 | 0.5 |\n+---+-----+\n", {"cd": 0.5, 2: 0.5}),
        ("Time (s) Force (N)\n0 9\n1 0.5\n", {"Force": 0.5, "Force (N)": 0.5}),
        ("Kinetic En.   Total Energy\n  1.5   2.5\n", {"Total Energy": 2.5}),
        ("t,0.1,0.5\n0,0.5,9\n1,2,3\n", {"0.5": 3}),
        ("mesh,cd\n2D,9\n3D,8\naxisymmetric,0.5\n", {"cd": 0.5, 2: 0.5}),
        ("date,cd\n2020-01-01 10:00,9\n2020-01-02 10:00,0.5\nTotal,9.5\n", {"cd": 0.5, 2: 0.5}),
        ("case cd\na 9\nb 0.5\nElapsed: 12\n", {"cd": 0.5, 2: 0.5}),
        ("nodes 100\ncase;cd\na;0.5\nMean of 7\n", {2: 0.5}),
        ("0;9\n1;0,5\n", {2: 0.5}),
        ("0,0 9,5\n1,0 0,5\n", {2: 0.5}),
        ("t cd\nStarting the time loop now\n0 9\n1 0.5\n1 step was rejected\n", {"cd": 0.5}),
        ("t cd\n0 9\n\x1b[32m1 0.5\x1b[0m\n", {"cd": 0.5}),
        ("t cd\n0 0.25\n1 0.75\n2 0.5", {"cd": 0.5}),
        ("t cd\n0 9\n1 0.5\nt cd\n", {"cd": 0.5, 2: 0.5}),
    ],
)
def test_a_layout_gives_the_last_row_of_the_column(text, expected):
    assert {column: value(text, column) for column in expected} == expected


@pytest.mark.parametrize(
    "after", ["500 atoms were moved\n", "\nelement stress\n70 7\n", "element stress\n2 7\n", "Done in 3 s\n"]
)
def test_a_table_ends_at_a_sentence_or_at_another_header(after):
    assert value("node y\n1 9\n2 9\n3 8\n" + after, "y") == 8


def test_elmer_names_its_columns_in_a_second_file():
    assert Source(column="min: temperature").find(ELMER, ELMER_NAMES)[0] == 260
    assert Source(column="time").find(ELMER, ELMER_NAMES)[0] == 2
    assert Source(column=2).find(ELMER, ELMER_NAMES)[0] == 310
    with pytest.raises(ValueError, match=r"columns 2 .* and 3"):
        Source(column="temperature").find(ELMER, ELMER_NAMES)


@pytest.mark.parametrize(
    "between",
    [
        "",
        "WARNING: cd is large",
        "\n** Warning: slow convergence\n",
        "--> FOAM Warning :\n    From function solve\n    in file solver.C at line 12",
        "# checkpoint",
        "Writing checkpoint",
        "Courant number 0.8 reached",
        "limit on cd",
        "\ncd exceeds 0.8",
        "t 1 cd",
        "-------",
        "t cd cl",
    ],
)
def test_an_interrupted_table_goes_on(between):
    text = f"t cd cl\n0 9 9\n1 9 9\n{between}\n2 0.5 9\nEnd\n"
    assert value(text, "cd") == value(text, 2) == 0.5


def test_gaps_that_recur_hundreds_of_times_are_read_like_the_first():
    remarks = "t y\n" + "".join(f"Moved {k} nodes\n{k} {k / 4}\n" for k in range(1, 301))
    assert value(remarks + "The mesh is now finer\n301 0.5\n\nt z\n0 9\n", "y") == 0.5
    assert value(remarks, "y") == value(remarks, 2) == 75
    steps = "".join(f"Step {k}\nnode y\n1 9\n2 {k}\n" for k in range(300))
    for column in ("y", 2):
        assert (value(steps, column), value(steps, column, title="Step 200")) == (299, 200)


@pytest.mark.parametrize(
    ("text", "column", "message", "remedy", "expected"),
    [
        (TWO_TABLES, 3, "line 1 .* and line 5 .*`title`", {"title": "uy"}, -0.003),
        (CALCULIX + SECOND_SET, "vy", "TIP and .*TIP2 and .*`title`", {"title": "set TIP"}, -0.008),
        (CALCULIX.replace("TIP", "N-1") + SECOND_SET.replace("TIP2", "N-2"), "vy", "`title`", {"title": "N-1"}, -0.008),
        (CALCULIX, 3, "`title`", {"title": "displacements"}, -0.008),
        ("t y\n0 9\n1 8\nsecond stage\n2.5 7\n", "y", "line 4 .*`ignore`", {"ignore": "second stage"}, 7),
        ("t y\n0 9\n1 8\nsecond stage\n2.5 7\n", 2, "`ignore`", {"ignore": "second stage"}, 7),
        ("t y\n0 9\n1 8\nmode frequency\n3 7\n", "y", "line 4 .*`until`", {"until": "mode"}, 8),
        ("n y\n1 9\n2 8\n\nReactions\n1 7\n", "y", "line 5 .*`until`", {"until": "Reactions"}, 8),
        ("n y\n1 9\n2 8\n\nLoad step 2\n1 7\n", "y", "line 5 .*`ignore`", {"ignore": ["Load step"]}, 7),
        ("n y\n1 9\n2 8\n\n1 7\n", "y", "line 5 .*as a number", {"column": 2}, 7),
        ("t y\n0 9\n1 8\nk r s\n1 2 3\n\n2 7\n", "y", "line 4 .*`ignore`", {"ignore": ["k r s", "1 2 3"]}, 7),
        ("t y\n0 9\n1 8\n500 atoms\n", "y", "line 4 .*`until`", {"until": "atoms"}, 8),
        ("t y\n0 9\n1 8\n\n50 7\n", "y", "line 5 .*`until`", {"until": "50 7"}, 8),
        ("t y\n0 9\n1 8\n\n50 7\n", "y", "line 5 .*as a number", {"column": 2}, 7),
        ("case y\na 9\nb 8\n\nElapsed 7\n", "y", "line 5 .*`until`", {"until": "Elapsed"}, 8),
        ("t y\n0 9\n1 8\nErrors of y\n1 2 3\n", "y", "line 4 .*`until`", {"until": "Errors"}, 8),
        (VECTOR_PROBES, "1", "line 6 .*from 5 to 7", {"column": 5}, 10),
        (FORCES, "Time", "line 3 .*as a number", {"column": 1}, 2),
        (PROBE_HEADERS[0] + "1 -1 0.5\n2 -2 0.25\n", "2", "no column '2'", {"column": "1"}, 0.25),
        ("0,1,2\n4.5,5.5,6.5\n", "1", "line 1 .*without quotes", {"column": 2}, 5.5),
        ("# sensor id 1 2\n0 4.5 5.5\n", "2", "line 1 .*without quotes", {"column": 3}, 5.5),
        ("10 20\ncase,y\na,0.5\n", 2, "line 1 .*line 3 .*as a name", {"column": "y"}, 0.5),
        ("y\n8\n9\nremeshed\n# note\n7\n", "y", "line 4 .*`ignore`", {"ignore": ["remeshed", "note"]}, 7),
        ("t y\n0 9\n1 8\n\ny limited\n2 7\n", "y", "line 5 .*`ignore`", {"ignore": "limited"}, 7),
        ("t y\n0 9\nEnd\nk y\nStart of the loop\n0 7\n", "y", "line [34] ", {"title": "k y"}, 7),
        ("t y y\n0 1 2\n", "y", "columns 2 .* and 3", {"column": 3}, 2),
    ],
)
def test_an_ambiguous_table_is_refused_with_a_remedy_that_works(text, column, message, remedy, expected):
    with pytest.raises(ValueError, match=message):
        value(text, column)
    assert value(text, **{"column": column} | remedy) == expected


@pytest.mark.parametrize("column", ["y", 3])
@pytest.mark.parametrize(
    "ending",
    [
        "2 1.000e+00\n",
        "2\n",
        "\n2 1.000e+00\n",
        "WARNING: disk full\n2 1.000e+00\n",
        "2 1.000e+00 7.0",
        "2 1.000e+00 7.000e-0",
        "2 1.000e+00 -nan\n",
        "2 1.000e+00 Infinity\n",
        "2 1.000e+00 *********\n",
        "*** ********* *********\n",
        "nan nan nan\n",
        "2 1.000e+00 -1e+300\n",
        "2 1.000e+00 failed\n",
        "2 n/a n/a\n",
        "2 1.000e+00 7.000e-01WARNING: the step is too long\n",
        "> 2 1.000e+00 7.000e-01\n",
        "2 the solver did not converge\n",
        "2 1.000e+00-7.000e-01\n",
        "final 1.000e+00 7.000e-01\n",
        "\nt x y\n",
        "\nt x y\n0 1.000e+00\n",
    ],
)
def test_a_broken_last_row_never_gives_an_earlier_one(ending, column):
    with pytest.raises(ValueError, match=r"line [456] "):
        value("t x y\n0 1.000e+00 9.000e-01\n1 1.000e+00 8.000e-01\n" + ending, column)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (CALCULIX[: CALCULIX.index("  6.000000E-03")] + "\n", "vy", "3 cells"),
        (CALCULIX[: CALCULIX.index("        11  4.0")], "vy", "no row"),
        (CALCULIX[: CALCULIX.index("        11  4.0")], 3, "no row"),
        ("node ux\n\nnode fx\n1 2\n", "ux", "no row"),
        ("case cd\na 9\nb failed\n", "cd", "not a number"),
        ("1 1.0E+00-2.0E+00 3.0E+00\n", 3, "run into each other"),
        ("1,5\n2,5\n", 1, "decimal"),
        ("1 (1 2 3)\n2 (4 5 6", 4, "ends within"),
        ("n y\n2 8\n\n1 7\n", "y", "breaks off"),
        ("1 2\n", 3, "only 2 cells"),
        (XVG, "Potentail", "did you mean 'Potential'"),
        (XVG.replace("TYPE xy", "TYPE xydy").replace("0\n", "0 0.1 0.1\n"), "Kinetic En.", "5 cells"),
    ],
)
def test_a_column_that_cannot_be_read_is_refused(text, column, message):
    with pytest.raises(ValueError, match=message):
        value(text, column)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        *(({"column": column}, "counts columns from 1") for column in (0, -1, 1.5, " ")),
        ({"title": "TIP"}, "add its `column`"),
        ({"column": 1, "ignore": ""}, "some text"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        checked(Source, keys)


def random_table(rng, names, separator, interruptions):
    """Return the lines of a table whose first column rises, and the numbers in its last row."""
    form, start = rng.choice(["{:.6e}", "{:.4f}", "{:g}", "{:12.5E}"]), rng.choice([0, 1, 10])
    lines = [rng.choice(["", "# "]) + separator.join(names)]
    lines += rng.choice([[], [], ["-" * 20], [separator.join(["[m]"] * len(names))], [""]])
    for k in range(rng.randint(2, 6)):
        if k and rng.random() < 0.25:
            lines += rng.choice(interruptions)
        cells = [str(start + k), *(form.format(rng.uniform(-99, 99)) for _ in names[1:])]
        lines.append(separator.join(cells))
    return lines, [float(cell) for cell in cells]


@pytest.mark.parametrize("plain", [True, False])
def test_random_layouts_give_the_right_value_or_a_refusal_that_names_a_line(plain):
    """Warnings and blank lines are always passed over. After other text the reader may refuse, but never stop early."""
    rng = random.Random(1)
    interruptions = [[""], ["WARNING: uy is large"], ["", "Warning: 3 bad cells", ""]]
    if not plain:
        interruptions += [["mesh moved"], ["stage two begins"], ["# a remark"], ["Residual of 3 equations:", "0.5"]]
    footers = [[], ["Done"], ["", "98.7% CPU use with 4 tasks"], ["Total time = 12.5 s"], ["Mean uy = 3"]]
    right = 0
    for _ in range(500):
        separator, lines, expected = rng.choice([" ", "   ", "\t", ",", ", ", ";", " | "]), ["Solver 2.1"], {}
        for prefix in rng.choices("ufs", k=rng.randint(1, 4)):
            names = ["step", *(prefix + axis for axis in "xyzw"[: rng.randint(1, 4)])]
            table, last = random_table(rng, names, separator, interruptions)
            lines += [*table, *rng.choice(footers), *rng.choice([[], [""]])]
            expected |= dict(zip(names, last))
        text, name = "\n".join(lines) + "\n", rng.choice(list(expected))
        try:
            assert value(text, name) == expected[name], (name, text)
            right += 1
        except ValueError as error:
            assert not plain and re.search(r"line \d+", str(error)), (name, text, error)
    assert right > 300

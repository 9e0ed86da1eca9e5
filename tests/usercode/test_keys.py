"""A key changes with everything that a sample depends on, and with nothing else."""

import ast
import contextlib
import functools
import glob
import linecache
import os
import random
import shutil
import subprocess
import sys
import textwrap
import types
from pathlib import Path

import pytest

from mlmc_pkg import estimate
from mlmc_pkg.files import digest, path_digest
from mlmc_pkg.usercode import earlier, load_function
from mlmc_pkg.usercode.objects import describe
from mlmc_pkg.usercode.printing import steady_text
from tests.conftest import ROOT

PRELUDE = "import collections, dataclasses, enum, functools, io, pathlib, types, typing\nimport numpy as np\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Return a function that imports some text from a new file, as the module `users_model`."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def loaded(text):
        file = tmp_path / f"{len(list(tmp_path.iterdir()))}.py"
        file.write_text(PRELUDE + textwrap.dedent(text))
        monkeypatch.setitem(sys.modules, "users_model", module := types.ModuleType("users_model"))
        module.__file__ = str(file)
        exec(compile(file.read_text(), file, "exec"), vars(module))
        return module

    return loaded


def key(function):
    return load_function(function, Path()).key


MATTERS = {
    **{
        method: f"""
            class Source:
                def {method}(self, u): u += self.by
            X = Source(); X.by = VALUE
            def f(u): X.{method}(u); return u"""
        for method in ("add", "append", "extend", "write")
    },
    "a subclass of list": """
        class Source(list):
            def append(self, u): u += self[0]
        X = Source([VALUE])
        def f(u): X.append(u); return u""",
    "+=": """
        class Source:
            def __iadd__(self, u): u += self.by; return self
        X = Source(); X.by = VALUE
        def f(u):
            global X
            X += u""",
    "+= on an entry": """
        class Source:
            def __iadd__(self, u): u += self.by; return self
        X = [Source()]; X[0].by = VALUE
        def f(u): X[0] += u""",
    "+= on a property": """
        class Source:
            total = property(lambda self: 0, lambda self, u: u.fill(VALUE))
        X = Source()
        def f(u): X.total += u""",
    "a list that another function reads": """
        X = [VALUE]
        def first(): return X[0]
        def f(u): X.append(u); return first()""",
    "a method of a class with slots": """
        class Source:
            __slots__ = ("by",)
            def __call__(self): return VALUE
        X = Source()
        def f(u): return X()""",
    "a slot": """
        class Source: __slots__ = ("by",)
        X = Source(); X.by = VALUE
        def f(u): return X.by""",
    "a method of a named tuple": """
        class Source(typing.NamedTuple):
            by: float = 0
            def shift(self): return VALUE
        X = Source()
        def f(u): return X.shift()""",
    "a default of a dataclass": """
        @dataclasses.dataclass
        class Source:
            by: list = dataclasses.field(default_factory=lambda: [VALUE])
        def f(u): return Source().by""",
    "a member of an enum": """
        class Soil(enum.Enum): CLAY = VALUE
        def f(u): return Soil.CLAY.value""",
    "a function within a library's object": """
        def shift(): return VALUE
        X = types.SimpleNamespace(shift=shift)
        def f(u): return X.shift()""",
    "the default of a defaultdict": """
        X = collections.defaultdict(lambda: VALUE)
        def f(u): return X[0]""",
    "an attribute of the function": """
        def f(u): return f.by
        f.by = VALUE""",
    "a cached function": """
        @functools.cache
        def shift(): return VALUE
        def f(u): return shift()""",
    "a function made into a ufunc": """
        shift = np.frompyfunc(lambda u: u + VALUE, 1, 1)
        def f(u): return shift(u)""",
    "a cached property": """
        class Source:
            @functools.cached_property
            def by(self): return VALUE
        def f(u): return Source().by""",
    "a class within the function": """
        X = VALUE
        def f(u):
            class Source: by = X
            return Source.by""",
    "an entry deep in an array": """
        X = np.zeros(5000); X[2500] = VALUE
        def f(u): return X""",
    "the second lambda of a line": "g, f = lambda u: u + 1, lambda u: u + VALUE",
    "a lambda within a lambda": "f = (lambda: lambda u: u + VALUE)()",
    "an f-string": """def f(u): return f"{u!r:>VALUE}" """,
}


@pytest.mark.parametrize("name", MATTERS)
def test_an_edit_that_can_change_a_sample_changes_the_key(load, name):
    first, again, other = (key(load(MATTERS[name].replace("VALUE", value)).f) for value in ("1", "1", "100"))
    assert first == again != other


@pytest.mark.parametrize("name", MATTERS)
def test_an_earlier_key_is_offered_only_if_it_saw_the_edit(load, name):
    first, other = (earlier.describe(load(MATTERS[name].replace("VALUE", value)).f) for value in ("1", "100"))
    assert first == earlier.INCOMPLETE or first != other


@pytest.mark.parametrize(
    ("log", "entry"),
    [
        ("[]", "X.append(u)"),
        ("set()", "X.add(u)"),
        ("collections.deque()", "X.extend([u])"),
        ("io.StringIO()", "X.write(str(u))"),
        ("0", "global X; X += u"),
        ("[0, 0]", "X[1] += u"),
        ("collections.Counter()", "X[u] += 1"),
        ("np.zeros(2)", "X[1] += u"),
        ("types.SimpleNamespace(calls=0)", "X.calls += 1"),
    ],
)
def test_a_log_is_no_part_of_the_key(load, log, entry):
    f = load(f"X = {log}\ndef f(u): {entry}; return u").f
    before = key(f), earlier.describe(f)
    f(1)
    assert (key(f), earlier.describe(f)) == before and earlier.INCOMPLETE not in before


def test_the_edited_object_gives_the_edited_answer(tmp_path):
    class Source:
        def add(self, u):
            u += self.strength

    def model(level, n, rng):
        source.add(u := rng.standard_normal(n))
        return u + 4.0**-level, u + 4.0 ** (1 - level)

    source = Source()
    for source.strength in (1.0, 100.0):
        found = estimate(model, tolerance=0.05, cost_growth=2, store=tmp_path).estimate.item()
        assert found == pytest.approx(source.strength, abs=0.2)


def test_a_module_that_the_function_imports_is_part_of_the_key(load, tmp_path, monkeypatch):
    (tmp_path / "late_helper.py").write_text("BY = 1")
    f = load("def f(u):\n    from late_helper import BY\n    return BY").f
    before = key(f)
    sys.modules["late_helper"].BY = 2
    assert key(f) != before
    del sys.modules["late_helper"]


def test_two_wrappers_of_one_function_have_different_keys(load):
    f = load("def f(u): yield u").f
    assert len({key(f), key(functools.cache(f)), key(contextlib.contextmanager(f))}) == 3


def test_comments_and_annotations_are_no_part_of_the_key(load):
    plain = load("def f(u): return u + 1").f
    assert key(plain) == key(load('\n\ndef g(u: int) -> int:\n    """Words."""\n    return (u+1)  # more').g)


def test_a_file_that_was_edited_after_its_import_is_not_believed(load):
    module = load("def f(u): return u + 1234")
    Path(module.__file__).write_text(PRELUDE + "def f(u): return u + 5678")
    linecache.checkcache()
    assert key(module.f) != key(load("def f(u): return u + 5678").f)


def test_a_function_in_a_notebook_has_the_key_that_it_has_in_a_file(load, monkeypatch):
    """A notebook keeps a cell's text in `linecache`, and compiles its statements one by one."""
    cell, namespace = "import numpy as np\ndef f(u): return np.sin(u)\n", {}
    monkeypatch.setitem(linecache.cache, "<cell 1>", (len(cell), None, cell.splitlines(keepends=True), "<cell 1>"))
    for statement in ast.parse(cell).body:
        exec(compile(ast.Module([statement], []), "<cell 1>", "exec"), namespace)
    assert key(namespace["f"]) == key(load(cell).f)


def test_a_function_without_source_is_keyed_by_its_bytecode():
    assert key(eval("lambda u: u + 1")) == key(eval("lambda u: u + 1")) != key(eval("lambda u: u + 2"))


VARIED = '''
import abc, collections, dataclasses, enum, functools, math, pathlib, types, typing

class Soil(enum.Enum):
    CLAY = 1

class Point(typing.NamedTuple):
    x: float = 1.0
    def twice(self): return 2 * self.x

class Base(abc.ABC):
    """Words."""
    @staticmethod
    def _half(x): return x / 2

@dataclasses.dataclass(frozen=True)
class Plate(Base):
    width: "float | None" = 2.0
    holes: list[int] = dataclasses.field(default_factory=list)
    @property
    def area(self): return super()._half(self.width) * math.pi

TABLE = {Soil.CLAY: collections.deque([b"x", 1j]), "mesh": pathlib.Path("a/b"), "tags": {"p", "q", "r"}}
LOG, PLATE, SINE = [], Plate(), functools.partial(math.sin, 1)

@functools.cache
def cached(k: int) -> float: return sum(j * j for j in range(k))

def make(shift):
    def f(level, n=3, *, rng=None):
        LOG.append(f"{TABLE['mesh']!s:>{n}} isn't \\"{level}\\"")
        return [cached(k) + Point().twice() + PLATE.area + SINE() + shift for k in range(n)]
    return f

f = make(0.5)
'''
KEYS_OF_VARIED = "7006b2740b49c7db64a0 df041f87a7366485659d"
SHOW_KEYS = """
import pathlib, sys, types
for name in ("mlmc_pkg", "mlmc_pkg.usercode"):  # without their __init__, they need only the standard library
    sys.modules[name] = types.ModuleType(name)
    sys.modules[name].__path__ = [str(pathlib.Path(sys.argv[1], *name.split(".")))]
from mlmc_pkg.usercode import objects, sources
import varied
print(objects.digest(repr(objects.describe(varied.f))), sources.code_digest(pathlib.Path("varied.py")))
"""


def pythons():
    """This Python, and any others from 3.11 that are on PATH or under pyenv."""
    others = [shutil.which(f"python3.{minor}") for minor in range(11, 20)]
    others += glob.glob(os.path.expanduser("~/.pyenv/versions/3.1[1-9]*/bin/python"))
    return [sys.executable, *(path for path in others if path and "shims" not in path)]


@pytest.mark.parametrize("python", pythons())
def test_keys_are_the_same_on_every_python(python, tmp_path):
    (tmp_path / "varied.py").write_text(VARIED)
    shown = subprocess.check_output([python, "-B", "-c", SHOW_KEYS, ROOT], cwd=tmp_path, text=True)
    assert shown.strip() == KEYS_OF_VARIED


def test_different_f_strings_are_printed_differently():
    """Random f-strings, of the characters that need quoting. On 3.11, most are also printed as Python prints them."""
    rng, printed, as_python = random.Random(0), {}, 0

    def text():
        return ast.Constant("".join(rng.choices("a'\"\\\n{}`", k=rng.randint(1, 3))))

    for _ in range(3000):
        field = ast.FormattedValue(rng.choice([ast.Name("x"), text()]), rng.choice([-1, ord("r")]), None)
        tree = ast.JoinedStr([text(), field, text()][rng.randint(0, 1) : rng.randint(2, 3)])
        dump, plain = ast.dump(tree), isinstance(field.value, ast.Name)
        own = ast.unparse(tree) if plain else None
        shown = steady_text(tree)
        assert printed.setdefault(shown, dump) == dump
        as_python += shown == own
    assert as_python > 1200


def test_plain_data_keeps_its_earlier_description():
    data = [("a", {"x": [1, 2.0, 0.5], "y": None, 3: True}), ("b", "text")]
    assert describe(data) == earlier.describe(data)


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case/system").mkdir(parents=True)
    (tmp_path / "case/system/control").write_text("1")
    return tmp_path / "case"


@pytest.mark.parametrize(
    "clutter", [".DS_Store", "system/._control", "Thumbs.db", "system/control~", ".control.swp", ".git/HEAD"]
)
def test_clutter_is_no_part_of_a_folders_digest(case, clutter):
    before = path_digest(case)
    assert before == earlier.path_digest(case) == digest(repr([("system/control", digest("1"))]))
    (case / clutter).parent.mkdir(exist_ok=True)
    (case / clutter).write_text("x")
    assert path_digest(case) == before
    (case / ".hidden_settings").write_text("x")
    assert path_digest(case) != before


def test_a_link_that_leads_back_or_nowhere_adds_nothing(case):
    before = path_digest(case)
    (case / "system/up").symlink_to("..")
    (case / "gone").symlink_to("nowhere")
    assert path_digest(case) == before


@pytest.mark.parametrize("way", ["files", "by_level", "depends_on"])
def test_an_edit_behind_a_linked_folder_gives_the_edited_answer(folder, way):
    case = Path("case0" if way == "by_level" else "case")
    case.mkdir()
    Path("mesh").mkdir()
    (case / "constant").symlink_to("../mesh")
    (case / "loop").symlink_to(".")
    file = Path(case, "constant/value")
    opened = file.absolute() if way == "depends_on" else file
    Path("solver.sh").write_text(f"""awk -v k="$1" '{{ print $1 + k / 1000 }}' "{opened}" """)
    for value in (1, 2):
        file.write_text(f"{value}\n")
        parameters = {"command": "sh solver.sh {k}", "random": {"k": {"distribution": "norm"}}}
        parameters["files"] = {"files": ["case"], "by_level": ["case{level}"], "depends_on": []}[way]
        study = {"model": "command", "parameters": parameters, "depends_on": ["case"] if way == "depends_on" else []}
        study |= {"fidelities": 1, "costs": [1], "pilot_samples": 4, "tolerance": 0.1}
        assert estimate(**study, store="results").estimate.item() == pytest.approx(value, abs=0.01)
    assert earlier.path_digest(case) == earlier.INCOMPLETE

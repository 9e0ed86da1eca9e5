"""How a user's formulas meet the kernels.

A tile has a row per quantity and a column per path. Formulas become short loops over tiles, which the
kernels call by address: the kernels compile once per machine, and a new formula compiles only its loop.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy
from numba import types
from numba.extending import intrinsic

from mlmc_pkg.compiled import LANES, Array, inline, leaf, load_generated
from mlmc_pkg.formulas import PRELUDE, assignments, symbol

CLOCK, FAULT, STATES = 0, 1, 2
"""The rows of a tile of paths. A path that breaks down gets FAULT = 1, and keeps its last sound state."""
LENGTH, INCREMENTS = 0, 1
"""The rows of a drive: the length of each path's next step, and its Brownian increments."""

HUGE = 1e100

_POINTER = types.CPointer(types.float64)
_ARGUMENTS = (_POINTER, _POINTER, _POINTER, types.intp)


class Program(NamedTuple):
    """An equation as the kernels see it. The first three are addresses for `run`; 0 if there is none."""

    step: int  # moves each path by its drive
    observe: int  # writes the outputs
    pace: int  # writes how fast each path changes, per unit time
    constants: Array
    start: Array  # a column of the tile
    motions: int


class Layout(NamedTuple):
    """The names of the rows of the paths and of the drive, and of the constants."""

    paths: Sequence[str]
    drive: Sequence[str]
    constants: Sequence[str]

    def mover(self, updates: Mapping[str, sympy.Expr]) -> str:
        """Source that replaces rows of the paths, in the columns whose step has a length."""
        code = self._code()
        lines = [f"moves = y[j + {LENGTH}] > 0.0", *self._judge(len(updates), HUGE, "moves")]
        for k, name in enumerate(updates):
            lines.append(f"{code[name]} = v{k} if moves & sound else {code[name]}")
        return self._loop(list(updates.values()), lines)

    def reader(self, results: Sequence[sympy.Expr]) -> str:
        """Source that writes a row of the second tile per result."""
        lines = [f"y[j + {k * LANES}] = v{k}" for k in range(len(results))]
        return self._loop(results, lines + self._judge(len(results), 1.7e308, "True"))

    def _judge(self, count: int, limit: float, matters: str) -> list[str]:
        fault = f"x[j + {FAULT * LANES}]"
        return [
            "sound = True",
            *(f"sound &= abs(v{k}) < {limit}" for k in range(count)),
            f"{fault} = 1.0 if {matters} & (not sound) else {fault}",
        ]

    def _code(self) -> dict[str, str]:
        # Offsets that are literal numbers prove to LLVM that rows do not overlap.
        code = {name: f"x[j + {k * LANES}]" for k, name in enumerate(self.paths)}
        code |= {name: f"y[j + {k * LANES}]" for k, name in enumerate(self.drive)}
        return code | {name: f"c{k}" for k, name in enumerate(self.constants)}

    def _loop(self, values: Sequence[sympy.Expr], lines: list[str]) -> str:
        used = set().union(*(value.free_symbols for value in values))
        return (
            f"{PRELUDE}\n@kernel\ndef loop(x, y, c, m):\n"
            + "".join(f"    c{k} = c[{k}]\n" for k, name in enumerate(self.constants) if symbol(name) in used)
            + "    for j in range(m):\n"
            + assignments({f"v{k}": value for k, value in enumerate(values)}, self._code(), 8)
            + "".join(f"        {line}\n" for line in lines)
        )


@functools.cache
def address(source: str) -> int:
    """Compile or load the source of a `Layout`. The address holds only in this process."""
    loop = load_generated(source).loop
    loop.compile(_ARGUMENTS)
    compiled = loop.overloads[_ARGUMENTS]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def _call(context: Any, target: Any, x: Any, y: Any, constants: Any, m: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = context.call_conv.get_function_type(types.none, _ARGUMENTS)
        data = [context.make_array(x)(context, builder, args[1]).data]
        data += [context.make_array(y)(context, builder, args[2]).data]
        data += [context.make_array(constants)(context, builder, args[3]).data]
        function = builder.inttoptr(args[0], kind.as_pointer())
        context.call_conv.call_function(builder, function, types.none, _ARGUMENTS, [*data, args[4]])
        return context.get_dummy_value()

    tiles = x == y == types.float64[:, ::1]
    return (types.none(types.intp, x, y, constants, types.intp), generate) if tiles else None


@inline
def run(target: int, program: Program, paths: Array, other: Array, m: int) -> None:
    """Apply a loop to the first m columns of two tiles, each LANES wide."""
    _call(target, paths, other, program.constants, m)


@leaf
def fill(row: Array, m: int, value: float) -> None:
    for j in range(m):
        row[j] = value


@leaf
def reset(program: Program, paths: Array, m: int) -> None:
    for row in range(program.start.size):
        fill(paths[row], m, program.start[row])


@leaf
def add(left: Array, right: Array, total: Array, m: int) -> None:
    for j in range(m):
        total[j] = left[j] + right[j]


@leaf
def broken(paths: Array, m: int, wreck: Array) -> bool:
    """Whether a path has broken down. If so its column is left in `wreck`."""
    faults, count = paths[FAULT], 0
    for j in range(m):
        count += faults[j] > 0.0
    for j in range(m if count else 0):
        if faults[j] > 0.0:
            for row in range(wreck.size):
                wreck[row] = paths[row, j]
    return count > 0

"""Eight samples as one number with + * /, for kernels whose loops over samples are too short for LLVM."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Pack(types.Type):
    pass


_PACK = _Pack("Pack")
register_model(_Pack)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, indices = signature.args[0], list(args[1:3])
    array = context.make_array(kind)(context, builder, args[0])
    return builder.bitcast(cgutils.get_item_pointer(context, builder, kind, array, indices), _VECTOR.as_pointer())


@intrinsic
def load(context: Any, array: Any, row: Any, first: Any) -> Any:
    """`array[row, first : first + WIDTH]`, unchecked, of a C-ordered array."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _PACK(array, types.intp, types.intp), generate


@intrinsic
def store(context: Any, array: Any, row: Any, first: Any, pack: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=8)

    return types.none(array, types.intp, types.intp, _PACK), generate


@intrinsic
def repeat(context: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pack = _VECTOR(None)
        for lane in range(WIDTH):
            pack = builder.insert_element(pack, args[0], ir.IntType(32)(lane))
        return pack

    return _PACK(types.float64), generate


def _define(operation: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args, flags=["contract"])

    apply = intrinsic(lambda context, a, b: (_PACK(a, b), generate))
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _PACK else None)


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")

"""Sixteen float32 lanes as one value inside numba functions.

LLVM's own vectoriser keeps a blur's running sums in memory; stating the vectors keeps them in
registers. LLVM splits them to suit any processor. Nothing here checks bounds, and numba's cache
does not notice edits to this file: delete `__pycache__` after one.
"""

import operator
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_OPTIONS = {"nogil": True, "fastmath": {"contract", "reassoc", "nsz", "arcp"}, "error_model": "numpy"}
compiled: Decorator = njit(cache=True, **_OPTIONS)
# For helpers of hot loops. They cannot allocate, which spares them counting references to their arguments.
inlined: Decorator = njit(forceinline=True, _nrt=False, **_OPTIONS)


@compiled
def _nothing() -> None:
    pass


@cache
def load_numba_ahead() -> None:
    """The first compiled call imports half of numba, for half a second. That can pass while frames are being read."""
    threading.Thread(target=_nothing).start()


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The lanes that start at a flat index of a contiguous float32 array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=_VECTOR)

    return _lanes(array, types.intp), build


@intrinsic
def load_first(_: Any, array: Any, index: Any, count: Any) -> Any:
    """As `load`, but the lanes from `count` on are 0, and their memory is not touched."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        whole, address = ir.IntType(32), _address(context, builder, signature, arguments)
        numbers = ir.VectorType(whole, LANES)(list(range(LANES)))
        mask = builder.icmp_signed("<", numbers, _repeated(builder, builder.trunc(arguments[2], whole)))
        kind = ir.FunctionType(_VECTOR, [address.type, whole, mask.type, _VECTOR])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.load.v{LANES}f32.p0")
        return builder.call(function, [address, whole(4), mask, _VECTOR(None)])

    return _lanes(array, types.intp, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.none(array, types.intp, _lanes), build


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _lanes(types.float32), build


def _define(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=["contract"])

        return _lanes(_lanes, _lanes), build

    @overload(python_operator, strict=False)
    def on_lanes(left: Any, right: Any) -> Any:
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

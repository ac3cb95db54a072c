"""Vector (SIMD) arithmetic on several ensemble members at once, with one member in each lane of a register.

A function marked ``@lanewise`` is ordinary Python that is traced: it runs once, while numba compiles its caller, and
each operation on a ``Lane`` emits one vector instruction. Its loops over names and dictionaries therefore cost nothing
at run time, but it cannot branch on a member's value and must use ``where``. No instruction mixes lanes, so a member
cannot influence its neighbours.

The equations write ``-0.0`` to start a sum, because the compiler may remove an addition of -0.0 but not one of 0.0.
"""

from __future__ import annotations

import hashlib
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partialmethod
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, intrinsic, models, register_model, typeof_impl, unbox

from twin.basics.arrays import Floats

LANES = 8  # the doubles in a 512-bit register
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)


class Lane:
    """One number, or one truth value, for each of ``LANES`` members."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    def _operand(self, other: Number) -> Any:
        return other.value if isinstance(other, Lane) else ir.Constant(_VECTOR, [float(other)] * LANES)

    def _arithmetic(self, instruction: str, reflected: bool, other: Number) -> Lane:
        if not isinstance(other, Lane | float | int):
            return NotImplemented
        operands = (self._operand(other), self.value) if reflected else (self.value, self._operand(other))
        return Lane(self.builder, getattr(self.builder, instruction)(*operands, flags=("contract",)))

    def _compare(self, relation: str, other: Number) -> Lane:
        return Lane(self.builder, self.builder.fcmp_ordered(relation, self.value, self._operand(other)))

    def _call(self, name: str) -> Lane:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.v{LANES}f64")
        return Lane(self.builder, self.builder.call(function, [self.value]))

    __add__ = __radd__ = partialmethod(_arithmetic, "fadd", False)
    __mul__ = __rmul__ = partialmethod(_arithmetic, "fmul", False)
    __sub__ = partialmethod(_arithmetic, "fsub", False)
    __rsub__ = partialmethod(_arithmetic, "fsub", True)
    __truediv__ = partialmethod(_arithmetic, "fdiv", False)
    __rtruediv__ = partialmethod(_arithmetic, "fdiv", True)
    __lt__ = partialmethod(_compare, "<")
    __le__ = partialmethod(_compare, "<=")
    __gt__ = partialmethod(_compare, ">")
    __ge__ = partialmethod(_compare, ">=")
    __abs__ = partialmethod(_call, "fabs")
    ceil = partialmethod(_call, "ceil")
    sqrt = partialmethod(_call, "sqrt")

    def __neg__(self) -> Lane:
        return self * -1.0

    def __and__(self, other: Lane) -> Lane:
        return Lane(self.builder, self.builder.and_(self.value, other.value))

    def __bool__(self) -> bool:
        raise TypeError("Members may differ, so a Lane cannot decide a branch; use where().")


# A Lane while compiling, a float elsewhere.
Number = Any


def where(condition: Lane | bool, then: Number, otherwise: Number) -> Number:
    if not isinstance(condition, Lane):
        return then if condition else otherwise
    choices = condition._operand(then), condition._operand(otherwise)
    return Lane(condition.builder, condition.builder.select(condition.value, *choices))


def minimum(bound: Number, value: Number) -> Number:
    """NaN in ``value`` is passed on."""
    return where(bound < value, bound, value)


def maximum(bound: Number, value: Number) -> Number:
    """NaN in ``value`` is passed on."""
    return where(bound > value, bound, value)


def clip(value: Number, lowest: Number, highest: Number) -> Number:
    return minimum(highest, maximum(lowest, value))


def exp(power: Lane) -> Lane:
    """The exponential, to a relative error of 1e-8 for powers from -700 to 700.

    It is a power of two, built from its bits, times a Taylor series for the remainder.
    """
    # Adding this rounds to a whole number, and leaves it in the lowest bits with the exponent's bias of 1023 added.
    rounder = 1.5 * 2**52 + 1023
    power = clip(power, -700.0, 700.0)
    biased = power * (1 / math.log(2)) + rounder
    rest = power - (biased - rounder) * math.log(2)
    series: Number = 1 / math.factorial(7)
    for order in range(6, -1, -1):
        series = series * rest + 1 / math.factorial(order)
    builder = power.builder
    bits = builder.shl(builder.bitcast(biased.value, _INTEGERS), ir.Constant(_INTEGERS, [52] * LANES))
    return series * Lane(builder, builder.bitcast(bits, _VECTOR))


# An integer that is known only at run time, such as the number of a tank.
Index = Any


class Rows:
    """An array [rows, LANES] as a lanewise function sees it: reading a row loads it, and assigning stores it."""

    def __init__(self, builder: Any, start: Any, stride: Any) -> None:
        self._builder = builder
        self._start = start
        self._stride = stride

    def after(self, count: int | Index, size: int = 1) -> Rows:
        """What follows the first ``count`` groups of ``size`` rows."""
        rows = cgutils.intp_t(count) if isinstance(count, int) else count
        distance = self._builder.mul(self._builder.mul(rows, cgutils.intp_t(size)), self._stride)
        return Rows(self._builder, self._builder.gep(self._start, [distance]), self._stride)

    def _address(self, row: int | Index) -> Any:
        return self._builder.bitcast(self.after(row)._start, _VECTOR.as_pointer())

    def __getitem__(self, row: int | Index) -> Lane:
        return Lane(self._builder, self._builder.load(self._address(row), align=8))

    def __setitem__(self, row: int | Index, value: Number) -> None:
        self._builder.store(Lane(self._builder, None)._operand(value), self._address(row), align=8)


class Record:
    """Consecutive rows by name, as attributes or as keys."""

    def __init__(self, rows: Rows, names: Sequence[Any]) -> None:
        self.__dict__.update(_rows=rows, _names=list(names))

    def __getitem__(self, name: Any) -> Number:
        return self._rows[self._names.index(name)]

    def __setitem__(self, name: Any, value: Number) -> None:
        self._rows[self._names.index(name)] = value

    def update(self, values: Mapping[Any, Number]) -> None:
        for name, value in values.items():
            self[name] = value

    def __getattr__(self, name: str) -> Number:
        return self[name]

    def __setattr__(self, name: str, value: Number) -> None:
        self[name] = value


def aligned_rows(count: int) -> Floats:
    """Zeros [count, LANES] in which no row straddles a cache line."""
    spare = np.zeros(count * LANES + 8)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + count * LANES].reshape(count, LANES)


class Compiled:
    """An argument that lanewise functions see as the Python object it is. Each has its own machine code."""

    @property
    def fingerprint(self) -> str:
        """Differs between any two objects that lead to different code."""
        raise NotImplementedError


class _CompiledType(types.Dummy):
    pass


_COMPILED: dict[str, Compiled] = {}
register_model(_CompiledType)(models.OpaqueModel)
unbox(_CompiledType)(lambda kind, value, call: NativeValue(call.context.get_dummy_value()))


# Numba's cache watches one file. As part of an argument's type, this makes it watch the whole package.
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).hexdigest()[:16]


@typeof_impl.register(Compiled)
def _type_of(value: Compiled, _: object) -> _CompiledType:
    key = f"{value.fingerprint}-{_SOURCES}"
    _COMPILED[key] = value
    return _CompiledType(key)


def _traced(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """What a lanewise function receives in place of a numba argument of the type ``kind``."""
    if isinstance(kind, _CompiledType):
        return _COMPILED[kind.name]
    if isinstance(kind, types.BaseNamedTuple):
        fields = zip(kind.fields, kind.types, cgutils.unpack_tuple(builder, value), strict=True)
        return SimpleNamespace(**{name: _traced(context, builder, *field) for name, *field in fields})
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        # Only the workspace is contiguous. A block of members cut from a wider array has a stride of its own.
        stride = cgutils.intp_t(8 * LANES) if kind.layout == "C" else builder.extract_value(array.strides, 0)
        return Rows(builder, builder.bitcast(array.data, cgutils.voidptr_t), stride)
    return value


def lanewise(function: Callable[..., None]) -> Callable[..., None]:
    """Makes ``function`` callable from numba, where it is inlined. Arrays [rows, LANES] reach it as ``Rows``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = zip(signature.args[0], cgutils.unpack_tuple(builder, values[0]), strict=True)
        function(*(_traced(context, builder, *argument) for argument in arguments))
        return context.get_dummy_value()

    def typed(_: Any, *kinds: Any) -> Any:
        inspect.signature(function).bind(*kinds)
        return types.none(types.StarArgTuple.from_types(kinds)), emit

    typed.__name__ = function.__name__
    return intrinsic(typed)

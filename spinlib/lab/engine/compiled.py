"""Compile numerical loops with Numba, and say so when that takes time.

A loop takes one of four decorators:

- `compiled`, if Python calls it or takes its address. Its machine code is kept on disk.
- `internal`, if only compiled code calls it. It is quicker to compile.
- `borrowing`, if it also makes no array, and so need not count references to those it is given.
  Its machine code is kept on disk too.
- `inlined`, if it is called within a loop over pixels, which a real call would stop vectorising.

All of them let the compiler reorder arithmetic, and assume that no number is NaN or infinite.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, event, types
from numba.extending import intrinsic

from spinlib.errors import InputError
from spinlib.lab.engine.cache import keep_on_disk

if vars(numba.config)["DISABLE_JIT"]:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but spinlib's laboratory calls its loops by their addresses in "
        "machine code. Unset it, or use a copy of spinlib without lab/, which needs no compiler."
    )

Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 16
"""How many single-precision numbers `horner` takes at once."""

f32: Any = np.float32
"""Marks a number as single precision, which keeps the arithmetic around it so."""

_DEFAULT_OPTIONS: dict[str, Any] = {
    "fastmath": True,
    "error_model": "numpy",  # A division is not checked for zero.
    "no_cfunc_wrapper": True,  # Nothing calls these functions from C.
    "_nrt": True,  # References are counted. Left unsaid, this is taken from the first caller.
}
_FLOAT32_BYTES = 4


# The decorators


def _machine_code(**options: Any) -> Callable[[Function], Function]:
    """Numba's decorator, with our defaults for any options that are not given."""
    return numba.njit(**(_DEFAULT_OPTIONS | options))


def compiled(function: Function, **options: Any) -> Function:
    """Make machine code of a function, which is kept on disk and may run beside other threads."""
    dispatcher = _machine_code(nogil=True, **options)(function)
    keep_on_disk(dispatcher)
    return dispatcher


internal = _machine_code(no_cpython_wrapper=True)
borrowing = partial(compiled, no_cpython_wrapper=True, _nrt=False)
inlined = _machine_code(no_cpython_wrapper=True, forceinline=True)


# Other ways to call compiled code


def _types_of(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(numba.typeof(argument) for argument in arguments)


def with_fixed_types(function: Any) -> Callable[..., Any]:
    """A compiled function, called without the check of types that costs as much as a small task.

    Every call must pass the same types as the first.
    """
    entry_point = None

    def unchecked(*arguments: Any) -> Any:
        nonlocal entry_point
        if entry_point is None:
            entry_point = function.compile(_types_of(arguments))
        return entry_point(*arguments)

    return unchecked


def address_of(function: Any, *examples: Any) -> int:
    """Where the machine code of a `compiled` function lies, for arguments like the examples."""
    signature = _types_of(examples)
    function.compile(signature)
    code = function.overloads[signature]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))


# Intrinsics. Numba calls each of these as it compiles a caller, with the *types* of the arguments.
# Each returns its signature, and a function that writes LLVM's instructions for their values.


def _call(_typing_context: Any, address_type: Any, arguments_type: Any) -> Any:
    """``call(address, arguments)`` runs the function at an `address_of`, which returns nothing.

    A call by name would compile the function again within each caller, which would triple the
    wait on first use, and would compile every response model for a user of one.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, packed_arguments = values
        arguments = cgutils.unpack_tuple(builder, packed_arguments)
        each_type = arguments_type.types

        convention = context.call_conv
        function_type = convention.get_function_type(types.none, each_type)
        function = builder.inttoptr(address, function_type.as_pointer())
        status, _ = convention.call_function(builder, function, types.none, each_type, arguments)

        with cgutils.if_unlikely(builder, status.is_error):  # Pass on any exception.
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address_type, arguments_type), generate


def _horner(
    _typing_context: Any, c_type: Any, t_type: Any, i_type: Any, out_type: Any, j_type: Any
) -> Any:
    """``horner(c, t, i, out, j)`` evaluates the polynomial Σ c[k] t^k at `LANES` places at once.

    It reads the places from t[i] onwards, and writes from out[j] onwards, with no check of bounds.
    The compiler's own vectorising of that loop takes a third longer.
    """
    vector_type = ir.VectorType(ir.FloatType(), LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def vector_at(array_type: Any, array: Any, index: Any) -> Any:
            """A pointer to the `LANES` numbers that start at array[index]."""
            start = context.make_array(array_type)(context, builder, array).data
            element = builder.gep(start, [index])
            return builder.bitcast(element, vector_type.as_pointer())

        def in_every_lane(number: Any) -> Any:
            vector = vector_type(None)
            for lane in range(LANES):
                vector = builder.insert_element(vector, number, cgutils.int32_t(lane))
            return vector

        c, t, i, out, j = values
        places = builder.load(vector_at(t_type, t, i), align=_FLOAT32_BYTES)

        total = vector_type(None)  # zeros
        for coefficient in reversed(cgutils.unpack_tuple(builder, c)):
            term = in_every_lane(coefficient)
            product = builder.fmul(total, places, flags=["fast"])
            total = builder.fadd(product, term, flags=["fast"])

        builder.store(total, vector_at(out_type, out, j), align=_FLOAT32_BYTES)
        return context.get_dummy_value()

    return types.none(c_type, t_type, i_type, out_type, j_type), generate


call: Any = intrinsic(_call)
horner: Any = intrinsic(_horner)


# Telling the user why the first run is slow


@cache  # so that it speaks only once
def _announce() -> None:
    print("Compiling spinlib's loops, once on this machine: up to 30 s.", file=sys.stderr)


class _Announcer(event.Listener):
    """Hears of each function that Numba compiles, which may be another library's."""

    def on_start(self, happening: Any) -> None:
        function = happening.data["dispatcher"].py_func
        if function.__module__.startswith("spinlib."):
            _announce()

    def on_end(self, happening: Any) -> None:
        """Numba requires this method, but there is nothing to say."""


event.register("numba:compile", _Announcer())

"""Compile numerical loops with Numba, and say so when that takes time."""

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
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}
LANES = 16  # single-precision numbers that `horner` takes at once
f32: Any = np.float32
"""Marks a number as single precision, which keeps the arithmetic around it so."""


def _machine_code(**options: Any) -> Callable[[Function], Function]:
    options.setdefault("_nrt", True)  # or a function would take it from its first caller
    return numba.njit(**_OPTIONS | options)


def compiled(function: Function, **options: Any) -> Function:
    """Make machine code of a function, which may run beside other threads. It must not meet NaN."""
    dispatcher = _machine_code(nogil=True, **options)(function)
    keep_on_disk(dispatcher)
    return dispatcher


internal = _machine_code(no_cpython_wrapper=True)
"""The same for a function that only compiled code calls, which is quicker to compile."""
borrowing = partial(compiled, no_cpython_wrapper=True, _nrt=False)
"""The same for one that makes no array, and so need not count references to those it is given."""
inlined = _machine_code(no_cpython_wrapper=True, forceinline=True)
"""The same within a loop over pixels, which a call would stop vectorising."""


def address_of(function: Any, *examples: Any) -> int:
    """Where the machine code of a `compiled` function lies, for arguments like the examples."""
    signature = tuple(map(numba.typeof, examples))
    function.compile(signature)
    code = function.overloads[signature]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))


def _call(_: Any, address: Any, arguments: Any) -> Any:
    """In compiled code, call the function at an `address_of`, which must return nothing.

    A call by name would compile the function again within each caller, which would triple the
    wait on first use, and would compile every response model for a user of one.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, arguments.types
        function_type = convention.get_function_type(types.none, kinds)
        pointer = builder.inttoptr(values[0], function_type.as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        status, _ = convention.call_function(builder, pointer, types.none, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(address, arguments), generate


call: Any = intrinsic(_call)


def _horner(_: Any, c: Any, t: Any, i: Any, out: Any, j: Any) -> Any:
    """In compiled code, out[j:] = Σ c[k] t[i:]^k for `LANES` elements, with no check of bounds.

    The compiler's own vectorising of that loop takes a third longer.
    """
    lanes = ir.VectorType(ir.FloatType(), LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def pointer(kind: Any, array: Any, index: Any) -> Any:
            first = context.make_array(kind)(context, builder, array).data
            return builder.bitcast(builder.gep(first, [index]), lanes.as_pointer())

        places, total = builder.load(pointer(t, *values[1:3]), align=4), lanes(None)
        for number in reversed(cgutils.unpack_tuple(builder, values[0])):
            term = lanes(None)
            for lane in range(LANES):
                term = builder.insert_element(term, number, cgutils.int32_t(lane))
            total = builder.fadd(builder.fmul(total, places, flags=["fast"]), term, flags=["fast"])
        builder.store(total, pointer(out, *values[3:]), align=4)
        return context.get_dummy_value()

    return types.none(c, t, i, out, j), generate


horner: Any = intrinsic(_horner)


def with_fixed_types(function: Any) -> Callable[..., Any]:
    """A compiled function, called without the check of types that costs as much as a small task.

    Every call must pass the same types as the first.
    """
    entry: list[Callable[..., Any]] = []

    def call(*arguments: Any) -> Any:
        if not entry:
            entry.append(function.compile(tuple(map(numba.typeof, arguments))))
        return entry[0](*arguments)

    return call


@cache
def _announce() -> None:
    print("Compiling spinlib's loops, once on this machine: up to 30 s.", file=sys.stderr)


class _Announcer(event.Listener):
    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith("spinlib."):
            _announce()

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

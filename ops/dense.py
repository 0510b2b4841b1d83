"""The core of the filters on the CPU: rows times a matrix, summed in registers.

torch's convolutions are compiled anew for each length of input, and at this size they spend as
long on copies as on products. numba's loops would keep their sums in memory. So the innermost
loop is written in LLVM's vector types, which compile for any processor. A row's result does not
depend on its place.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

_FEATURES = config.CPU_FEATURES
_FEATURES = binding.get_host_cpu_features().flatten() if _FEATURES is None else _FEATURES
#: The rows that share each load of the weights, and the columns that are summed together. Their
#: sums must fit the vector registers, each of which has that many lanes.
_ROWS, _PANEL, _LANES = (8, 48, 16) if "+avx512f" in _FEATURES else (4, 24, 8)
#: The rows of one call.
TILE = 8


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def tile(
    _: Any, source: Any, reading: Any, matrix: Any, target: Any, writing: Any, width: Any, adds: Any
) -> Any:
    """Compute `TILE` rows of `width` outputs, and rectify them or, if it `adds`, add them on.

    `reading` is (start, row stride, taps, tap stride, depth): a row reads `depth` neighbouring
    values of `source` at each tap. `matrix` is [taps * depth + 1, width], and ends with the bias.
    `writing` is (start, row stride). No bounds are checked.
    """
    if not isinstance(width, types.IntegerLiteral) or not isinstance(adds, types.BooleanLiteral):
        return None
    reading = types.UniTuple(types.int64, 5)
    writing = types.UniTuple(types.int64, 2)
    return types.void(source, reading, matrix, target, writing, width, adds), _generate


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    width = signature.args[5].literal_value
    columns = [
        (at, ir.VectorType(ir.FloatType(), min(_LANES, width - at)))
        for at in range(0, width, _LANES)
    ]
    count = -(-width // _PANEL)
    for panel in range(count):
        own = columns[panel * len(columns) // count : (panel + 1) * len(columns) // count]
        _generate_panel(context, builder, signature, arguments, own)


def _generate_panel(
    context: Any, builder: Any, signature: Any, arguments: Any, columns: list[tuple[int, Any]]
) -> None:
    source, matrix, target = (
        context.make_array(signature.args[at])(context, builder, arguments[at]).data
        for at in (0, 2, 3)
    )
    start, stride, n_taps, tap_stride, depth = cgutils.unpack_tuple(builder, arguments[1])
    first, target_stride = cgutils.unpack_tuple(builder, arguments[4])
    width, adds = (literal.literal_value for literal in signature.args[5:])

    def place(base: Any, *terms: tuple[Any, Any]) -> Any:
        """The address at a sum of products."""
        for term in terms:
            a, b = (ir.IntType(64)(n) if isinstance(n, int) else n for n in term)
            base = builder.gep(base, [builder.mul(a, b)])
        return base

    def vectors(row: Any) -> list[Any]:
        return [builder.bitcast(place(row, (at, 1)), kind.as_pointer()) for at, kind in columns]

    def load(row: Any) -> list[Any]:
        return [builder.load(address, align=4) for address in vectors(row)]

    def spread(value: Any, kind: Any) -> Any:
        one = builder.insert_element(kind(None), value, ir.IntType(32)(0))
        return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), kind.count)(None))

    with cgutils.for_range(builder, ir.IntType(64)(TILE // _ROWS)) as group:
        rows = [
            builder.add(builder.mul(group.index, stride.type(_ROWS)), stride.type(row))
            for row in range(_ROWS)
        ]
        bias = load(place(matrix, (builder.mul(n_taps, depth), width)))
        sums = [[cgutils.alloca_once_value(builder, part) for part in bias] for _ in rows]
        with cgutils.for_range(builder, n_taps) as tap, cgutils.for_range(builder, depth) as step:
            weights = load(
                place(matrix, (builder.mul(tap.index, depth), width), (step.index, width))
            )
            inputs = place(source, (start, 1), (tap.index, tap_stride), (step.index, 1))
            for row, totals in zip(rows, sums, strict=True):
                value = builder.load(place(inputs, (row, stride)))
                for weight, total in zip(weights, totals, strict=True):
                    product = builder.fmul(spread(value, weight.type), weight, flags=["contract"])
                    builder.store(
                        builder.fadd(builder.load(total), product, flags=["contract"]), total
                    )
        for row, totals in zip(rows, sums, strict=True):
            addresses = vectors(place(target, (first, 1), (row, target_stride)))
            for address, total in zip(addresses, totals, strict=True):
                value = builder.load(total)
                if adds:
                    value = builder.fadd(value, builder.load(address, align=4))
                else:
                    zero = value.type(None)
                    value = builder.select(builder.fcmp_ordered(">", value, zero), value, zero)
                builder.store(value, address, align=4)

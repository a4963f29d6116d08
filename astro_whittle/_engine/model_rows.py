"""The compiled model: values and derivatives over a block of bins that fits the L1 cache."""

from typing import NamedTuple

import numpy as np

from . import leaked_line, shapes
from .arrays import Array
from .bins import RULE_DISTANCE, RULE_NODES
from .dead_time import add_dead_time_noise
from .jit import inlined, inner
from .leaked_line import LeakTables, binned_term, image_term, line_constants, line_rows
from .plan import FIRST_ROW, FIRST_VALUE, KIND, LEAKED, N_VALUES, Plan
from .shapes import bending_power_law, line_parameters, lorentzian, power_law

BLOCK = 512

for _formula in (lorentzian, power_law, bending_power_law, image_term, binned_term, line_rows):
    inlined(_formula)
inlined(leaked_line.reciprocal)
inner(leaked_line.scaled_exp_integral)
inner(leaked_line.log_reference)
inner(line_constants)
inner(line_parameters)


class Point(NamedTuple):
    """What follows from the free parameters before any bin is touched."""

    values: Array  # every parameter, and a spare for the line that has two
    lines: Array  # component × (norm, centre, fwhm)
    poles: Array  # component × `line_constants`
    chain: Array  # row × free parameter: the chain rule


@inner
def aligned_rows(n_rows: int) -> Array:
    """Rows that start on cache lines, and do not all fall in one cache set."""
    length = BLOCK + 8
    memory = np.zeros(n_rows * length + 8)
    skip = (-np.int64(memory.ctypes.data) % 64) // 8
    return memory[skip : skip + n_rows * length].reshape((n_rows, length))


@inner
def new_point(plan: Plan) -> Point:
    n = plan.components.shape[0]
    return Point(
        np.zeros(plan.offset.size + 1),
        np.zeros((n, 3)),
        np.zeros((n, 4), np.complex128),
        np.zeros((plan.n_rows, plan.matrix.shape[1])),
    )


@inner
def move_point(plan: Plan, free: Array, point: Point) -> None:
    values, matrix, components = point.values, plan.matrix, plan.components
    for p in range(plan.offset.size):
        values[p] = plan.offset[p]
        for i in range(free.size):
            values[p] += matrix[p, i] * free[i]
    for c in range(components.shape[0]):
        first, row = components[c, FIRST_VALUE], components[c, FIRST_ROW]
        if components[c, KIND] < shapes.FIRST_LINE:
            for p in range(components[c, N_VALUES]):
                for i in range(free.size):
                    point.chain[row + p, i] = matrix[first + p, i]
            continue
        line, jacobian = line_parameters(
            components[c, KIND], values[first], values[first + 1], values[first + 2]
        )
        for r in range(3):
            point.lines[c, r] = line[r]
            for i in range(free.size):
                total = 0.0
                for p in range(components[c, N_VALUES]):
                    total += jacobian[r][p] * matrix[first + p, i]
                point.chain[row + r, i] = total
        if components[c, LEAKED]:
            constants = line_constants(
                line[1], line[2], plan.leak.segment_size, plan.leak.n_samples
            )
            for r in range(4):
                point.poles[c, r] = constants[r]


@inlined
def _add(rows: Array, row: int, j: int, terms: tuple[float, ...]) -> None:
    rows[0, j] += terms[0]
    rows[row, j] += terms[1]
    rows[row + 1, j] += terms[2]
    rows[row + 2, j] += terms[3]


@inlined
def _store(rows: Array, row: int, j: int, terms: tuple[float, ...]) -> None:
    rows[0, j] += terms[0]
    rows[row, j], rows[row + 1, j], rows[row + 2, j] = terms[1], terms[2], terms[3]


@inner
def _leaked_line(
    leak: LeakTables, norm: float, constants: Array, first: int, n: int, rows: Array, row: int
) -> None:
    pole, transform, slope, cotangent = constants[0], constants[1], constants[2], constants[3]
    size, images, angles = leak.segment_size, leak.images, leak.angles
    # Unsigned indices spare the loops a test for negative ones, which would not vectorise.
    start = np.uint64(first)
    if leak.n_samples == 0.0:
        for j in range(n):
            at = start + np.uint64(j)
            a = image_term(
                pole, transform, slope, images[0, 0, at], images[1, 0, at], images[2, 0, at]
            )
            b = image_term(
                pole, transform, slope, images[0, 1, at], images[1, 1, at], images[2, 1, at]
            )
            _store(rows, row, j, line_rows(a[0] + b[0], a[1] + b[1], norm, size))
        return
    by_pole, step = leaked_line.reciprocal(pole), np.pi / leak.n_samples
    for j in range(n):
        at = start + np.uint64(j)
        a = binned_term(by_pole, transform, slope, cotangent, step, angles[0, at], angles[1, at])
        _store(rows, row, j, line_rows(a[0], a[1], norm, size))
    for k in range(images.shape[1]):
        for j in range(n):
            at = start + np.uint64(j)
            a = image_term(pole, 0j, 0j, images[0, k, at], images[1, k, at], images[2, k, at])
            _add(rows, row, j, line_rows(a[0], a[1], norm, size))


@inner
def fill_rows(plan: Plan, point: Point, freq: Array, first_node: int, rows: Array) -> None:
    """The model at ``freq``, which the leakage tables hold from ``first_node`` on."""
    n, values, components = freq.size, point.values, plan.components
    level = 0.0
    for c in range(components.shape[0]):
        if components[c, KIND] == shapes.CONSTANT:
            level += values[components[c, FIRST_VALUE]]
    for j in range(n):
        rows[0, j] = level
    for c in range(components.shape[0]):
        kind, first, row = components[c, KIND], components[c, FIRST_VALUE], components[c, FIRST_ROW]
        if kind == shapes.CONSTANT:
            if rows[row, BLOCK - 1] != 1.0:  # The row of ones outlives the block.
                for j in range(BLOCK):
                    rows[row, j] = 1.0
        elif kind == shapes.DEAD_TIME:
            add_dead_time_noise(freq, values, first, rows, row)
        elif kind == shapes.POWER_LAW:
            a, b, d = values[first], values[first + 1], values[first + 2]
            for j in range(n):
                _store(rows, row, j, power_law(freq[j], a, b, d))
        elif kind == shapes.BENDING:
            a, b, d, e = values[first], values[first + 1], values[first + 2], values[first + 3]
            for j in range(n):
                terms = bending_power_law(freq[j], a, b, d, e)
                _store(rows, row, j, terms)
                rows[row + 3, j] = terms[4]
        elif components[c, LEAKED]:
            _leaked_line(plan.leak, point.lines[c, 0], point.poles[c], first_node, n, rows, row)
        else:
            a, b, d = point.lines[c, 0], point.lines[c, 1], point.lines[c, 2]
            for j in range(n):
                _store(rows, row, j, lorentzian(freq[j], a, b, d))


@inner
def _rule_holds(plan: Plan, point: Point, b: int) -> bool:
    """Whether the model is smooth enough over bin ``b`` for its Gauss rule."""
    if plan.rules[1, b, 0] == 0.0 or plan.leak.segment_size > 0.0:
        return False
    reach = RULE_DISTANCE * plan.bins.width[b]
    for c in range(plan.components.shape[0]):
        if plan.components[c, KIND] >= shapes.FIRST_LINE:
            offset, half_width = plan.bins.freq[b] - point.lines[c, 1], 0.5 * point.lines[c, 2]
            if offset * offset + half_width * half_width < reach * reach:
                return False
    return True


@inner
def average_rows(
    plan: Plan, point: Point, start: int, n: int, first_node: int, scratch: Array, rows: Array
) -> int:
    """The model's mean over ``n`` bins from ``start`` on. Returns the next node."""
    bins, rules, n_rows = plan.bins, plan.rules, plan.n_rows
    freq, weight, owner = scratch[n_rows], scratch[n_rows + 1], scratch[n_rows + 2]
    for r in range(n_rows):
        for j in range(n):
            rows[r, j] = 0.0
    filled = 0
    for b in range(start, start + n):
        by_rule = _rule_holds(plan, point, b)
        count = RULE_NODES if by_rule else bins.merged[b]
        share = 1.0 / count
        for i in range(count):
            offset = rules[0, b, i] if by_rule else (i + 0.5) * share - 0.5
            freq[filled] = bins.freq[b] + offset * bins.width[b]
            weight[filled] = rules[1, b, i] if by_rule else share
            owner[filled] = b - start
            filled += 1
            if filled == BLOCK or (b == start + n - 1 and i == count - 1):
                fill_rows(plan, point, freq[:filled], first_node, scratch)
                _gather(scratch, filled, n_rows, rows)
                first_node += filled
                filled = 0
    return first_node


@inner
def _gather(scratch: Array, filled: int, n_rows: int, rows: Array) -> None:
    """Add the weighted nodes in ``scratch`` to the bins that own them."""
    begin = 0
    for end in range(1, filled + 1):
        if end == filled or scratch[n_rows + 2, end] != scratch[n_rows + 2, begin]:
            b = int(scratch[n_rows + 2, begin])
            for r in range(n_rows - 1):
                total = 0.0
                for j in range(np.uint64(begin), np.uint64(end)):
                    total += scratch[r, j] * scratch[n_rows + 1, j]
                rows[r, b] += total
            begin = end

"""The time loops. Field n lives in `levels[n % 2]`, and is computed inside `boxes[n]`.

With c the grid's `courant`, u the forward field and μ / c the adjoint field, summation by parts
turns the misfit's derivative by c into −Σₙ (uⁿ − uⁿ⁻¹)(μⁿ⁺¹ − μⁿ) / c². Both factors come from
the two time levels at hand, so the stencil loops know nothing of gradients.
"""

from typing import Any, NamedTuple

from hpcfwi.arrays import Array
from hpcfwi.waves.engines.native.jit import inline, kernel
from hpcfwi.waves.engines.native.simd import (
    LANES,
    flush_subnormals,
    load,
    restore_mode,
    splat,
    store,
    total,
)
from hpcfwi.waves.engines.native.steps import (
    Grid,
    PmlEdges,
    SpongeEdges,
    pml_adjoint_step,
    pml_step,
    sponge_damping,
    sponge_step,
)


class Taps(NamedTuple):
    """Stations as a few rows of one vector each."""

    first: Array  # (station,): flat position of the first cell
    rows: Array  # (station,)
    down: Array  # (station, row): weights
    across: Array  # (station, LANES): weights
    on_cells: bool  # every station is its first cell alone, which is far quicker to reach


class Run(NamedTuple):
    """One direction of propagation: the adjoint run injects at the receivers."""

    levels: tuple[Array, Array]
    boxes: Array  # (field, 4)
    emitters: Taps
    signals: Array  # (field, emitter): what is added to each field
    listeners: Taps
    traces: Array  # (sample, listener)
    record_every: int


@inline
def _inject(field: Array, grid: Grid, taps: Taps, signals: Array) -> None:
    if taps.on_cells:
        for station, i in enumerate(taps.first):
            field[i] += grid.courant[i] * signals[station]
        return
    for station in range(len(taps.first)):
        across = splat(signals[station]) * load(taps.across, station * LANES)
        for row in range(taps.rows[station]):
            i = taps.first[station] + row * grid.stride
            added = load(grid.courant, i) * across * splat(taps.down[station, row])
            store(field, i, load(field, i) + added)


@inline
def _record(field: Array, grid: Grid, taps: Taps, sample: Array) -> None:
    if taps.on_cells:
        for station, i in enumerate(taps.first):
            sample[station] = field[i]
        return
    for station in range(len(taps.first)):
        column = splat(0)
        for row in range(taps.rows[station]):
            i = taps.first[station] + row * grid.stride
            column += load(field, i) * splat(taps.down[station, row])
        sample[station] = total(column * load(taps.across, station * LANES))


@inline
def _exchange(field: Array, grid: Grid, run: Run, n: int) -> None:
    _inject(field, grid, run.emitters, run.signals[n])
    if n % run.record_every == 0:
        _record(field, grid, run.listeners, run.traces[n // run.record_every])


@inline
def _forward(
    step: Any, grid: Grid, edges: Any, run: Run, first: int, last: int, frames: Array, every: int
) -> None:
    mode = flush_subnormals()
    for n in range(first + 1, last + 1):
        now, new, box = run.levels[1 - n % 2], run.levels[n % 2], run.boxes[n]
        step(now, new, grid, edges, box)
        _exchange(new, grid, run, n)
        if len(frames) and n % every == 0:
            frame, packed = frames[(n - first) // every - 1], 0
            for row in range(box[0], box[1]):
                for i in range(row * grid.stride + box[2], row * grid.stride + box[3], LANES):
                    store(frame, packed, load(new, i) - load(now, i))
                    packed += LANES
    restore_mode(mode)


@inline
def _backward(
    step: Any,
    damping: Any,
    grid: Grid,
    edges: Any,
    run: Run,
    first: int,
    last: int,
    frames: Array,
    every: int,
    image: Array,
) -> None:
    mode = flush_subnormals()
    for n in range(last, first, -1):
        now, new, box = run.levels[1 - n % 2], run.levels[n % 2], run.boxes[n]
        step(now, new, grid, edges, box)
        _exchange(new, grid, run, n)
        if n % every == 0:
            frame, packed = frames[(n - first) // every - 1], 0
            for row in range(box[0], box[1]):
                for column in range(box[2], box[3], LANES):
                    i = row * grid.stride + column
                    kept = (splat(1) - damping(edges, row, column)) * load(now, i)
                    store(image, i, load(image, i) + load(frame, packed) * (load(new, i) - kept))
                    packed += LANES
    restore_mode(mode)


@inline
def _no_damping(edges: PmlEdges, row: int, column: int) -> Any:
    return splat(0)


# A forward kernel computes fields first + 1 to last, and keeps each `every`-th in `frames` if that
# has room. A backward kernel goes through the same fields in reverse and adds to `image`.


@kernel
def pml_forward(
    grid: Grid, edges: PmlEdges, run: Run, first: int, last: int, frames: Array, every: int
) -> None:
    _forward(pml_step, grid, edges, run, first, last, frames, every)


@kernel
def pml_backward(
    grid: Grid,
    edges: PmlEdges,
    run: Run,
    first: int,
    last: int,
    frames: Array,
    every: int,
    image: Array,
) -> None:
    _backward(pml_adjoint_step, _no_damping, grid, edges, run, first, last, frames, every, image)


@kernel
def sponge_forward(
    grid: Grid, edges: SpongeEdges, run: Run, first: int, last: int, frames: Array, every: int
) -> None:
    _forward(sponge_step, grid, edges, run, first, last, frames, every)


@kernel
def sponge_backward(
    grid: Grid,
    edges: SpongeEdges,
    run: Run,
    first: int,
    last: int,
    frames: Array,
    every: int,
    image: Array,
) -> None:
    _backward(sponge_step, sponge_damping, grid, edges, run, first, last, frames, every, image)

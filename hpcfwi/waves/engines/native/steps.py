"""One time step: the stencil, the two kinds of boundary, and their adjoints.

Fields are flat arrays whose rows are `stride` long and start on a vector. A step overwrites
`old` with the field after `now`, inside a box `(top, bottom, left, right)`.

Along one axis the stencil factors exactly as ∂²u = D G u, where G u is a flux between cells and
D the difference of two neighbouring fluxes. The PML puts the filter F: f ↦ f + m, with memory
m ← a m + b f, after each factor. So the forward operator is F D F G, and its adjoint Gᵀ F Dᵀ F.
"""

from typing import Any, NamedTuple, TypeAlias

from hpcfwi.arrays import Array
from hpcfwi.waves.engines.native.jit import inline
from hpcfwi.waves.engines.native.simd import LANES, load, shift_in, splat, store

Vector: TypeAlias = Any


class Grid(NamedTuple):
    stride: int
    courant: Array  # (v × step / spacing)² over the stencil's divisor; zero outside the domain
    # Tuples, because their length is part of their type: the loops over them unroll.
    weights: tuple[float, ...]
    flux_weights: tuple[float, ...]


class PmlAxis(NamedTuple):
    """The layers at both ends of one axis, which leave `inner` up to `outer` alone."""

    inner: int
    outer: int
    a: Array  # by position, on the cells
    b: Array
    a_half: Array  # by position, half a cell further on
    b_half: Array
    psi: Array  # the filters' memories, as fields
    zeta: Array
    scratch: Array


class PmlEdges(NamedTuple):
    z: PmlAxis
    x: PmlAxis
    surface: int  # the row of the free surface, or 0


class SpongeEdges(NamedTuple):
    """Damping of `across[x] + between[x] * down[z]` a step, on a domain that wraps around."""

    down: Array
    across: Array
    between: Array
    top: int
    bottom: int
    width: int


@inline
def _second(u: Array, i: int, step: int, weights: tuple[float, ...]) -> Vector:
    result = splat(weights[0]) * load(u, i)
    for k in range(1, len(weights)):
        result += splat(weights[k]) * (load(u, i + k * step) + load(u, i - k * step))
    return result


@inline
def _laplacian(u: Array, i: int, grid: Grid) -> Vector:
    """`_second` along both axes, with one multiplication for each ring of neighbours."""
    result = splat(2 * grid.weights[0]) * load(u, i)
    for k in range(1, len(grid.weights)):
        down = k * grid.stride
        ring = (load(u, i + k) + load(u, i - k)) + (load(u, i + down) + load(u, i - down))
        result += splat(grid.weights[k]) * ring
    return result


@inline
def _flux(u: Array, i: int, step: int, weights: tuple[float, ...]) -> Vector:
    """G u, half a cell after `i`."""
    result = splat(weights[0]) * (load(u, i + step) - load(u, i))
    for k in range(1, len(weights)):
        result += splat(weights[k]) * (load(u, i + (k + 1) * step) - load(u, i - k * step))
    return result


@inline
def _leapfrog(now: Array, old: Array, i: int, grid: Grid, laplacian: Vector) -> Vector:
    return splat(2) * load(now, i) - load(old, i) + load(grid.courant, i) * laplacian


@inline
def _remember(memory: Array, i: int, a: Vector, b: Vector, value: Vector) -> Vector:
    updated = a * load(memory, i) + b * value
    store(memory, i, updated)
    return updated


@inline
def _forward_span(
    now: Array, old: Array, grid: Grid, edges: PmlEdges, row: int, span: Any, in_z: bool, in_x: bool
) -> None:
    z, x, stride = edges.z, edges.x, grid.stride
    a, b = splat(z.a[row]), splat(z.b[row])
    a_half, b_half = splat(z.a_half[row]), splat(z.b_half[row])
    before = splat(0)
    for column in range(span[0], span[1], LANES):
        i = row * stride + column
        if in_x or in_z:
            dxx, dzz = _second(now, i, 1, grid.weights), _second(now, i, stride, grid.weights)
            flux_x = _flux(now, i, 1, grid.flux_weights)
            flux_z = _flux(now, i, stride, grid.flux_weights)
            # This comes before the stores below, which would make LLVM load `now` again.
            result = _leapfrog(now, old, i, grid, splat(0))
            if in_x:
                psi = _remember(x.psi, i, load(x.a_half, column), load(x.b_half, column), flux_x)
                dxx += psi - shift_in(before, psi)
                dxx += _remember(x.zeta, i, load(x.a, column), load(x.b, column), dxx)
                before = psi
            if in_z:
                dzz += _remember(z.psi, i, a_half, b_half, flux_z) - load(z.psi, i - stride)
                dzz += _remember(z.zeta, i, a, b, dzz)
            store(old, i, result + load(grid.courant, i) * (dxx + dzz))
        else:
            store(old, i, _leapfrog(now, old, i, grid, _laplacian(now, i, grid)))


@inline
def _adjoint_span(
    now: Array, old: Array, grid: Grid, edges: PmlEdges, row: int, span: Any, in_z: bool, in_x: bool
) -> None:
    for column in range(span[0], span[1], LANES):
        i = row * grid.stride + column
        laplacian = _laplacian(now, i, grid)
        if in_x:
            laplacian += _flux(edges.x.scratch, i, 1, grid.flux_weights)
        if in_z:
            laplacian += _flux(edges.z.scratch, i, grid.stride, grid.flux_weights)
        store(old, i, _leapfrog(now, old, i, grid, laplacian))


@inline
def _adjoint_filters(now: Array, stride: int, edges: PmlEdges, box: Array) -> None:
    """Put in `scratch` what F Dᵀ F adds to Dᵀ, half a cell before each cell.

    Gᵀ reads it on both sides of a cell, so unlike the forward step this takes a pass of its own.
    """
    z, x = edges.z, edges.x
    left, _, right = _spans(x, box)
    for row in range(box[0], box[1]):
        for span in (left, right):
            before = splat(0)
            for column in range(span[0], span[1], LANES):
                i = row * stride + column
                slope = load(now, i) - load(now, i - 1)
                zeta = _remember(x.zeta, i, load(x.a, column), load(x.b, column), load(now, i))
                extra, before = zeta - shift_in(before, zeta), zeta
                a_half, b_half = load(x.a_half, column - 1), load(x.b_half, column - 1)
                store(x.scratch, i, extra + _remember(x.psi, i, a_half, b_half, slope + extra))
        if not z.inner <= row < z.outer:
            a, b = splat(z.a[row]), splat(z.b[row])
            a_half, b_half = splat(z.a_half[row - 1]), splat(z.b_half[row - 1])
            for i in range(row * stride + box[2], row * stride + box[3], LANES):
                slope = load(now, i) - load(now, i - stride)
                extra = _remember(z.zeta, i, a, b, load(now, i)) - load(z.zeta, i - stride)
                store(z.scratch, i, extra + _remember(z.psi, i, a_half, b_half, slope + extra))


@inline
def _spans(x: PmlAxis, box: Array) -> Any:
    """The box's columns in the left layer, between the layers, and in the right layer."""
    left, right = box[2], box[3]
    inner, outer = min(max(x.inner, left), right), min(max(x.outer, left), right)
    return (left, inner), (inner, outer), (outer, right)


@inline
def _sweep(update: Any, now: Array, old: Array, grid: Grid, edges: PmlEdges, box: Array) -> None:
    """Call `update` with constant flags, so that each kind of span is a loop without branches."""
    left, middle, right = _spans(edges.x, box)
    for row in range(box[0], box[1]):
        if edges.z.inner <= row < edges.z.outer:
            update(now, old, grid, edges, row, left, False, True)
            update(now, old, grid, edges, row, middle, False, False)
            update(now, old, grid, edges, row, right, False, True)
        else:
            update(now, old, grid, edges, row, left, True, True)
            update(now, old, grid, edges, row, middle, True, False)
            update(now, old, grid, edges, row, right, True, True)


@inline
def pml_step(now: Array, old: Array, grid: Grid, edges: PmlEdges, box: Array) -> None:
    _mirror(now, grid, edges.surface)
    _sweep(_forward_span, now, old, grid, edges, box)


@inline
def pml_adjoint_step(now: Array, old: Array, grid: Grid, edges: PmlEdges, box: Array) -> None:
    _mirror(now, grid, edges.surface)
    _adjoint_filters(now, grid.stride, edges, box)
    _sweep(_adjoint_span, now, old, grid, edges, box)


@inline
def _mirror(now: Array, grid: Grid, surface: int) -> None:
    """Make the field odd about the free surface."""
    if surface:
        for k in range(1, len(grid.weights)):
            for i in range(surface * grid.stride, (surface + 1) * grid.stride, LANES):
                store(now, i - k * grid.stride, splat(0) - load(now, i + k * grid.stride))


@inline
def sponge_damping(edges: SpongeEdges, row: int, column: int) -> Vector:
    return load(edges.across, column) + load(edges.between, column) * splat(edges.down[row])


@inline
def sponge_step(now: Array, old: Array, grid: Grid, edges: SpongeEdges, box: Array) -> None:
    """The damping is diagonal, so this step is its own adjoint."""
    stride, height = grid.stride, (edges.bottom - edges.top) * grid.stride
    for k in range(1, len(grid.weights)):
        for row in range(box[0], box[1]):
            now[row * stride - k] = now[row * stride + edges.width - k]
            now[row * stride + edges.width + k - 1] = now[row * stride + k - 1]
        above, below = (edges.top - k) * stride, (edges.bottom + k - 1) * stride
        for column in range(box[2], box[3], LANES):
            store(now, above + column, load(now, above + height + column))
            store(now, below + column, load(now, below - height + column))
    for row in range(box[0], box[1]):
        for column in range(box[2], box[3], LANES):
            i = row * stride + column
            loss = sponge_damping(edges, row, column) * (load(now, i) - load(old, i))
            store(old, i, _leapfrog(now, old, i, grid, _laplacian(now, i, grid)) - loss)

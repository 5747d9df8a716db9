"""First-arrival times and rays by Moser's shortest-path method."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hpcfwi.base.arrays import Array
from hpcfwi.formats.seismic.picks import Picks
from hpcfwi.refraction.mesh import HangingMesh

# A node's edges differ in direction by one to two times this angle. A straight ray between two
# directions that are α apart comes out too long by at most 1 / cos(α / 2) − 1, which is 0.4 %.
_ANGLE = np.radians(5)
_REACH = 10, 32  # the most rows and columns that an edge spans
_STATION_REACH = 4  # likewise, for the edges of a station in the ground
_WATER_ANGLES = np.radians(np.arange(-84, 85, 3))  # from the vertical, of those of one in water
_MOST_SAMPLES = 16  # of the slowness along an edge
_BLOCK = 2**22  # the most values in the arrays of one step


class RayGraph:
    """A graph of straight edges between the nodes of a mesh and the stations of some picks.

    An edge's weight is the integral of slowness along it. By Fermat's principle the first arrival
    follows the shortest path, which Dijkstra's algorithm finds. The stations are nodes, so they lie
    at their true positions, and no edge passes through the air.

    Attributes:
        lengths: The `(edge, node)` matrix in m that turns the mesh's slowness into the edges'
            times in the ground.
    """

    def __init__(self, mesh: HangingMesh, picks: Picks) -> None:
        stations, index = np.unique(
            np.concatenate([picks.sources, picks.receivers]), axis=0, return_inverse=True
        )
        if mesh.water_velocity is None:  # the mesh's ground may cut a corner under a station
            stations[:, 0] -= mesh.depth_of(stations).clip(max=0)
        nodes = mesh.nodes()
        points, pairs = np.concatenate([nodes, stations]), len(nodes) + index.reshape(2, -1)
        # By reciprocity, rays may start at whichever kind of station there are fewer of.
        self._starts, self._ends = sorted(pairs, key=lambda each: len(np.unique(each)))
        is_direct = picks.offsets < _STATION_REACH * mesh.width
        if mesh.water_velocity:
            is_direct |= (mesh.depth_of(points[pairs]) < mesh.depths[1]).all(axis=0)
        edges = np.hstack([_mesh_edges(mesh), _station_edges(mesh, stations), pairs[:, is_direct]])
        edges = np.sort(edges[:, edges[0] != edges[1]], axis=0)
        self._size = len(points)
        edges = np.stack(np.divmod(np.unique(edges[0] * self._size + edges[1]), self._size))
        blocks = np.array_split(points[edges], 1 + edges.size * _MOST_SAMPLES // _BLOCK, axis=1)
        inside, outside = zip(*(_integrals(mesh, *block) for block in blocks), strict=True)
        above = np.concatenate(outside)
        kept = np.flatnonzero((above == 0) | bool(mesh.water_velocity))
        self.lengths = sparse.vstack(inside, format="csr")[kept]
        self._water_times = above[kept] / (mesh.water_velocity or np.inf)
        first, second = edges[:, kept]
        keys = np.concatenate([first * self._size + second, second * self._size + first])
        order = keys.argsort()
        self._keys, self._edge = keys[order], order % len(kept)
        rows, columns = np.divmod(self._keys, self._size)
        starts = np.searchsorted(rows, np.arange(self._size + 1))
        self._structure = columns.astype(np.int32), starts.astype(np.int32)

    def trace(self, slowness: Array) -> tuple[Array, sparse.csr_array]:
        """Trace every pick's ray through the `(node,)` slowness, in s/m.

        Returns:
            The `(pick,)` times in s, and a `(pick, edge)` matrix with a 1 for each edge of a ray.
            Its product with `lengths` is the derivative of the times with respect to slowness.
        """
        weights = self.lengths @ slowness + self._water_times
        graph = sparse.csr_array((weights[self._edge], *self._structure), shape=(self._size,) * 2)
        origins, steps = np.unique(self._starts), []
        for block in np.array_split(origins, 1 + len(origins) * self._size // _BLOCK):
            before = dijkstra(graph, indices=block, return_predecessors=True)[1]
            pick = np.flatnonzero(np.isin(self._starts, block))
            tree, node = np.searchsorted(block, self._starts[pick]), self._ends[pick]
            while len(pick):  # all rays step back towards their origins together
                previous = before[tree, node].astype(np.int64)
                goes_on = previous >= 0
                keys = (previous * self._size + node)[goes_on]
                pick, tree, node = pick[goes_on], tree[goes_on], previous[goes_on]
                steps.append([pick, self._edge[np.searchsorted(self._keys, keys)]])
        pick, edge = np.hstack(steps)
        shape = len(self._starts), len(weights)
        rays = sparse.csr_array((np.ones(len(pick)), (pick, edge)), shape=shape)
        return rays @ weights, rays


def _mesh_edges(mesh: HangingMesh) -> Array:
    """Return `(2, edge)` nodes: from each, the shortest edge downward in each new direction."""
    (rows, columns), edges = mesh.shape, []
    numbers = np.arange(rows * columns).reshape(rows, columns)
    for row in range(rows):
        down, along = np.indices((min(_REACH[0] + 1, rows - row), _REACH[1] + 1)).reshape(2, -1)
        steps = along * mesh.width + 1j * (mesh.depths[row + down] - mesh.depths[row])
        angles, is_free = np.angle(steps), steps != 0
        while is_free.any():
            best = np.where(is_free, abs(steps), np.inf).argmin()
            is_free &= abs(angles - angles[best]) >= _ANGLE
            upper, lower, by = numbers[row], numbers[row + down[best]], along[best]
            edges += [[upper[: columns - by], lower[by:]], [upper[by:], lower[: columns - by]]]
    return np.hstack(edges)


def _station_edges(mesh: HangingMesh, stations: Array) -> Array:
    """Return `(2, edge)` nodes that join each station to the mesh near it, or to the sea floor."""
    rows, columns = mesh.shape
    own = rows * columns + np.arange(len(stations))[:, None]
    row, column = (np.rint(each).astype(int)[:, None] for each in mesh.indices(stations))
    down, along = np.indices((2 * _STATION_REACH + 1,) * 2).reshape(2, -1) - _STATION_REACH
    near = (row + down).clip(0, rows - 1) * columns + (column + along).clip(0, columns - 1)
    height = -mesh.depth_of(stations)[:, None]
    floor = np.rint(column + height * np.tan(_WATER_ANGLES) / mesh.width).astype(int)
    is_afloat = height[:, 0] > mesh.depths[1]
    groups = (near, ~is_afloat), (floor.clip(0, columns - 1), is_afloat)
    return np.hstack(
        [np.reshape(np.broadcast_arrays(own[these], to[these]), (2, -1)) for to, these in groups]
    )


def _integrals(mesh: HangingMesh, starts: Array, ends: Array) -> tuple[sparse.csr_array, Array]:
    """Integrate along edges by the midpoint rule, with a sample for each cell that they span.

    Returns:
        The `(edge, node)` lengths in the ground, and the `(edge,)` lengths above it, in m.
    """
    spans = np.abs(np.subtract(mesh.indices(starts), mesh.indices(ends))).max(axis=0)
    counts = np.ceil(spans - 1e-6).clip(1, _MOST_SAMPLES).astype(int)
    edge, bounds = np.repeat(np.arange(len(counts)), counts), np.append(0, counts.cumsum())
    share = (np.arange(len(edge)) - bounds[edge] + 0.5) / counts[edge]
    points = starts[edge] + share[:, None] * (ends - starts)[edge]
    step = (np.linalg.norm(ends - starts, axis=1) / counts)[edge]
    is_above = mesh.depth_of(points) < -(1e-3 if mesh.water_velocity else 0.25) * mesh.depths[1]
    sums = sparse.csr_array((step * ~is_above, np.arange(len(edge)), bounds))
    return sums @ mesh.interpolation(points), np.bincount(edge, step * is_above)

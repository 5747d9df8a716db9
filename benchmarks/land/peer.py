"""pyGIMLi's travel-time tomography of the same picks."""

import logging
import tempfile

import numpy as np
import pygimli
from matplotlib.tri import Triangulation
from pygimli.physics import traveltime
from scipy.spatial import KDTree

import hpcfwi


def invert(picks, lam, z_weight):
    """Return `velocity(z, x)`, and the RMS in s by pyGIMLi's own rays.

    The mesh has a node between each two stations and three secondary nodes per edge. The start's
    velocities come from the picks, and a χ² of 1 does not stop it early.
    """
    pygimli.setLogLevel(logging.ERROR)
    pygimli.setThreadCount(1)
    picks = picks[(picks.offsets > 0) & (picks.times > 0)]  # it refuses the others
    with tempfile.NamedTemporaryFile(suffix=".sgt") as file:
        error = np.full(len(picks), 0.03 * np.median(picks.times))
        hpcfwi.write_picks(file.name, picks.replace(errors=error))
        data = traveltime.load(file.name)
    manager = traveltime.TravelTimeManager(data)
    size = (np.ptp(picks.receivers[:, 1]) / 30) ** 2
    mesh = pygimli.meshtools.createParaMesh(
        data.sensors(),
        paraDX=0.5,
        paraDepth=picks.offsets.max() / 3,
        paraMaxCellSize=size,
        paraBoundary=0,
        boundary=0,
        quality=33,
    )
    apparent = picks.offsets / picks.times
    velocity = manager.invert(
        mesh=mesh,
        secNodes=3,
        vTop=np.percentile(apparent, 2),
        vBottom=2 * np.percentile(apparent, 98),
        lam=lam,
        zWeight=z_weight,
        maxIter=20,
        dPhi=1,
        stopAtChi1=False,
        verbose=False,
    )
    rms = np.sqrt(np.mean((np.array(manager.inv.response) - np.array(data["t"])) ** 2))
    return _sampler(manager.paraDomain, np.array(velocity)), rms


def _sampler(mesh, values):
    """The value of the triangle that holds each position, or else of the nearest."""
    corners = [[node.id() for node in cell.nodes()] for cell in mesh.cells()]
    finder = Triangulation(*np.array(mesh.positions())[:, :2].T, corners).get_trifinder()
    centres = KDTree(np.array(mesh.cellCenters())[:, :2])

    def velocity(z, x):
        cells = finder(x, -z)
        cells[cells < 0] = centres.query(np.column_stack([x[cells < 0], -z[cells < 0]]))[1]
        return values[cells]

    return velocity

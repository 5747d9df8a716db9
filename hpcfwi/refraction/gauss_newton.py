"""Regularised Gauss–Newton inversion of travel times, with a weight that the data choose."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg, splu

from hpcfwi.base.arrays import Array
from hpcfwi.formats.seismic.picks import Picks
from hpcfwi.formats.units import FASTEST, SLOWEST
from hpcfwi.refraction.mesh import HangingMesh
from hpcfwi.refraction.rays import RayGraph

# These two were chosen on the generated lines of `benchmarks.land`.
VERTICAL_WEIGHT = 0.05  # of the vertical roughness: ground varies faster with depth than along it
_EVIDENCE_SHARE = 1 / 3  # the evidence asks for more smoothing than suits layered ground
_MOST_ITERATIONS = 30
_COOLING = 3  # the most by which the weight changes in one iteration
_OUTLIER = 4  # standard deviations, at which a residual's weight is halved
_ACCURACY = 1e-3  # of the rays' times, below which residuals carry no information
_STEP_LENGTHS = 1, 0.5, 0.25, 0.1
_BOUNDS = np.log(1.001 * SLOWEST), np.log(0.999 * FASTEST)


@dataclass(frozen=True)
class TracedModel:
    """A model on the mesh, with its rays.

    Attributes:
        log_velocity: `(node,)` values of ln(v), with v in m/s.
        times: `(pick,)` first-arrival times, in s.
        rays: The `(pick, edge)` matrix of `RayGraph.trace`.
    """

    log_velocity: Array
    times: Array
    rays: sparse.csr_array


def roughness(mesh: HangingMesh) -> sparse.csc_array:
    """Return R, for which mᵀ R m = ∫ (∂m/∂x)² + w (∂m/∂d)² dx dd. It has no unit.

    The derivative along x follows the ground, and d is the depth below it. A faint ∫ m² over the
    mesh's area makes R invertible.
    """
    (rows, columns), thickness = mesh.shape, np.gradient(mesh.depths)

    def second_difference(weights: Array) -> sparse.csr_array:
        size = len(weights)
        first = sparse.eye_array(size, size + 1, k=1) - sparse.eye_array(size, size + 1)
        return first.T @ sparse.diags_array(weights) @ first

    along = second_difference(np.full(columns - 1, 1 / mesh.width))
    down = second_difference(VERTICAL_WEIGHT * mesh.width / np.diff(mesh.depths))
    matrix = sparse.kron(sparse.diags_array(thickness), along)
    matrix += sparse.kron(down, sparse.eye_array(columns))
    return sparse.csc_array(matrix + 0.1 * sparse.eye_array(rows * columns) / (rows * columns))


def minimise(
    graph: RayGraph, picks: Picks, start: Array, matrix: sparse.csc_array, smoothing: float
) -> TracedModel:
    """Minimise Σ wᵢ rᵢ² + λ (m − m₀)ᵀ R (m − m₀), where r are the residuals and m = ln(v).

    The weights w are those of the picks' errors, times Cauchy's 1 / (1 + (r / 4σ)²), which is
    renewed in each iteration so that outliers count for little. λ starts high and moves towards a
    third of the value that maximises the Bayesian evidence, by MacKay's update:

        λ = γ σ² / (m − m₀)ᵀ R (m − m₀),  σ² = Σ w r² / (N − γ).

    γ is the number of parameters that the N picks resolve: the trace of the data resolution
    matrix, which one random vector estimates. Each step is found by conjugate gradients, with R as
    the preconditioner, and is damped as by Levenberg and Marquardt after one that was too long.

    Args:
        graph: The ray tracer.
        picks: The data.
        start: The `(node,)` start and reference model m₀.
        matrix: The roughness R.
        smoothing: A factor on λ.
    """

    def traced(log_velocity: Array) -> TracedModel:
        log_velocity = log_velocity.clip(*_BOUNDS)
        return TracedModel(log_velocity, *graph.trace(np.exp(-log_velocity)))

    def penalty(model: TracedModel) -> float:
        return float((model.log_velocity - start) @ matrix @ (model.log_velocity - start))

    def objective(model: TracedModel) -> float:
        return float(weights @ (picks.times - model.times) ** 2) + weight * penalty(model)

    errors = np.ones(len(picks)) if picks.errors is None else picks.errors / np.median(picks.errors)
    floor = _ACCURACY * np.median(picks.times)
    factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    penalty_hessian = aslinearoperator(matrix)
    inverse = LinearOperator(matrix.shape, factors.solve, dtype=float)
    probe = np.random.default_rng(0).choice([-1.0, 1.0], len(picks))
    model, share = traced(start), smoothing * _EVIDENCE_SHARE
    weight, damping, resolved, stalls = 0.0, 0.0, 0.0, 0
    for _ in range(_MOST_ITERATIONS):
        residuals = picks.times - model.times
        # Residuals are smaller than the errors by as much as the model has fitted.
        scatter = 1.48 * np.median(abs(residuals / errors)) / np.sqrt(1 - resolved / len(picks))
        scatter = max(scatter, floor)
        weights = 1 / (errors**2 + (residuals / (_OUTLIER * scatter)) ** 2)
        weight = weight or share * len(picks) * scatter**2
        jacobian = _jacobian(graph, model, np.sqrt(weights))
        hessian = jacobian.T @ jacobian + weight * penalty_hessian
        descent = jacobian.T @ (np.sqrt(weights) * residuals)
        descent -= weight * (matrix @ (model.log_velocity - start))
        damped = hessian + damping * weight * penalty_hessian
        step = cg(damped, descent, rtol=1e-2, maxiter=100, M=inverse)[0]
        before = objective(model)
        for length in _STEP_LENGTHS:
            trial = traced(model.log_velocity + length * step / max(1, abs(step).max()))
            if objective(trial) < before:
                model = trial
                break
        damping = damping / 2 if length == 1 else (damping + 1) / length
        gain = 1 - objective(model) / before
        response = cg(hessian, jacobian.T @ probe, rtol=1e-2, maxiter=100, M=inverse)[0]
        resolved = np.clip(probe @ (jacobian @ response), 1, 0.9 * len(picks))
        variance = weights @ (picks.times - model.times) ** 2 / (len(picks) - resolved)
        best = share * resolved * max(variance, floor**2) / max(penalty(model), 1e-12)
        stalls = stalls + 1 if gain < 0.005 and best > 0.8 * weight else 0
        if stalls == 2:
            break
        weight = np.clip(best, weight / _COOLING, weight * _COOLING)
    return model


def _jacobian(graph: RayGraph, model: TracedModel, scales: Array) -> LinearOperator:
    """Return ∂t/∂ln(v) with scaled rows. Its two factors are far smaller than their product."""
    used = np.unique(model.rays.indices)
    rays = sparse.diags_array(scales) @ model.rays[:, used]
    edges = graph.lengths[used] @ sparse.diags_array(-np.exp(-model.log_velocity))
    back = edges.T, rays.T
    shape = len(scales), edges.shape[1]
    return LinearOperator(
        shape, lambda m: rays @ (edges @ m), lambda r: back[0] @ (back[1] @ r), dtype=float
    )

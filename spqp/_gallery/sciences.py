"""Problems from mechanics, medicine, robotics, transport planning, graphics and biology."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from spqp._gallery import QP
from spqp._gallery.applications import delaunay_edges, diagonal, incidence


def granular_contact(grains: int) -> QP:
    """One time step of frictionless discs that settle in a box. No gap may close too far."""
    rng, side = np.random.default_rng(60), math.isqrt(grains)
    row, column = np.divmod(np.arange(side * side), side)
    centres = np.c_[column + 0.5 * (row % 2), 0.87 * row] + 0.01 * rng.normal(size=(row.size, 2))
    C = incidence(KDTree(centres).query_pairs(1.2, output_type="ndarray"), row.size)
    apart = C @ centres
    distance = np.linalg.norm(apart, axis=1)
    A = sp.hstack([diagonal(normal) @ C for normal in apart.T / distance], format="csr")
    mass = np.tile(rng.uniform(0.5, 2, row.size), 2)
    free_flight = 0.05 * rng.normal(size=mass.size) - np.repeat([0, 0.3], row.size)
    lb = np.r_[-0.1 - centres[:, 0], -0.05 - centres[:, 1]]
    ub = np.r_[side - 0.4 - centres[:, 0], np.full(row.size, np.inf)]
    least = np.minimum(0.97 - distance, 0)
    return QP(diagonal(mass), -mass * free_flight, lb, ub, A, least, np.full(least.size, np.inf))


def radiotherapy(beamlets: int) -> QP:
    """Intensities of nine beams that give a tumour its dose, with a ceiling for a nearby organ."""
    rng, k, per_beam = np.random.default_rng(61), math.isqrt(6 * beamlets), beamlets // 9
    voxels = np.stack(np.meshgrid(*2 * [np.linspace(-1, 1, k)]), -1).reshape(-1, 2)
    beams = []
    for angle in np.arange(9) * 2 * np.pi / 9:
        across = voxels @ [np.cos(angle), np.sin(angle)]
        depth = voxels @ [-np.sin(angle), np.cos(angle)] + 1
        offset = (across[:, None] - np.linspace(-0.7, 0.7, per_beam)) * per_beam / 3
        dose = np.exp(-0.4 * depth[:, None] - offset**2)
        beams.append(sp.csr_array(dose * (dose > 1e-3)))
    D, radius = sp.hstack(beams, format="csr"), np.linalg.norm(voxels - [0.05, 0], axis=1)
    organ, tumour = radius < 0.2, (radius > 0.28) & (radius < 0.55) & (voxels[:, 1] > -0.2)
    weight = np.where(tumour, 50.0, 0.5) * rng.uniform(0.9, 1.1, k * k)
    H, f = (D.T @ diagonal(weight) @ D).toarray(), -(D.T @ (weight * 60 * tumour))
    n, m = f.size, organ.sum()
    rows = D[organ], np.full(m, -np.inf), np.full(m, 20.0)
    return QP(0.5 * (H + H.T), f, np.zeros(n), np.full(n, np.inf), *rows)


def minimum_snap(segments: int) -> QP:
    """One coordinate of a drone's path: polynomials of degree 7, joined smoothly, in a corridor."""
    rng, powers = np.random.default_rng(62), np.arange(8)

    def derivative(order: int, t: float) -> np.ndarray:
        return np.array([math.perm(p, order) * t ** max(p - order, 0) for p in range(8)], float)

    def states(t: float) -> sp.csr_array:
        return sp.block_diag(
            [np.array([derivative(k, t) / T**k for k in range(4)]) for T in durations]
        )

    durations, way = rng.uniform(0.7, 1.5, segments), np.cumsum(rng.normal(size=segments + 1))
    gram = np.outer(*2 * [derivative(4, 1)]) / np.maximum(powers[:, None] + powers - 7, 1)
    at_rest, b = sp.csr_array((4, 8 * segments)), np.zeros(4 * segments + 4)
    joins = sp.vstack([states(0), at_rest]) - sp.vstack([at_rest, states(1)])
    b[0], b[-4], at = way[0], -way[-1], np.linspace(0.1, 1, 6)
    positions = sp.kron(sp.eye_array(segments), np.array([derivative(0, t) for t in at]))
    middle = (way[:-1, None] * (1 - at) + way[1:, None] * at).ravel()
    H, A = _pruned(sp.block_diag([gram / T**7 for T in durations])), sp.vstack([joins, positions])
    free, cl, cu = np.full(8 * segments, np.inf), np.r_[b, middle - 0.4], np.r_[b, middle + 0.4]
    return QP(H, np.zeros(free.size), -free, free, _pruned(A), cl, cu)


def traffic(junctions: int) -> QP:
    """Flows from eight origins, over roads whose delay grows with their total flow."""
    rng = np.random.default_rng(63)
    points = rng.uniform(size=(junctions, 2))
    ends = delaunay_edges(points)
    ends = np.r_[ends, ends[:, ::-1]]
    roads, length = len(ends), np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    supply = -rng.uniform(0, 1, (8, junctions))
    supply[np.arange(8), rng.choice(junctions, 8, replace=False)] -= supply.sum(axis=1)
    eye, balance = sp.eye_array(roads), sp.kron(sp.eye_array(8), incidence(ends, junctions).T)
    A = _pruned(sp.block_array([[balance, None], [sp.hstack(8 * [eye]), -eye]]))
    flows, b = np.zeros(8 * roads), np.r_[supply.ravel(), np.zeros(roads)]
    H, f = diagonal(flows, length / rng.uniform(5, 40, roads)), np.r_[flows, length]
    return QP(H, f, np.zeros(f.size), np.full(f.size, np.inf), A, b, b)


def skinning_weights(vertices: int) -> QP:
    """Bounded biharmonic weights for animating a mesh: 1 at one handle and 0 at the others."""
    rng = np.random.default_rng(64)
    C = incidence(delaunay_edges(rng.uniform(size=(vertices, 2))), vertices)
    L = C.T @ diagonal(rng.uniform(0.3, 1, C.shape[0])) @ C
    H = L @ diagonal(vertices / rng.uniform(0.5, 1.5, vertices)) @ L
    handles = sp.eye_array(vertices, format="csr")[rng.choice(vertices, 12, replace=False)]
    zeros, values = np.zeros(vertices), np.eye(12)[0]
    return QP(_pruned(0.5 * (H + H.T)), zeros, zeros, zeros + 1, handles, values, values)


def metabolic_adjustment(reactions: int) -> QP:
    """The steady fluxes of a cell that are nearest to the old ones, with some genes knocked out."""
    rng, m, j = np.random.default_rng(65), 2 * reactions // 3, np.arange(reactions)
    is_common = rng.random((reactions, 4)) < 0.15  # a few metabolites, like ATP, are everywhere
    common = rng.integers(8, size=is_common.shape)
    nearby = (j[:, None] * 2 // 3 + rng.integers(-15, 16, is_common.shape)) % m
    amounts = np.array([-1, -1, 1, 1]) * rng.choice([1.0, 1, 1, 2], is_common.shape)
    places = np.where(is_common, common, nearby).ravel(), np.repeat(j, 4)
    S = _pruned(sp.coo_array((amounts.ravel(), places), shape=(m, reactions)))
    lb, ub = np.where(rng.random(reactions) < 0.4, -1000.0, 0), np.full(reactions, 1000.0)
    knocked_out = rng.random(reactions) < 0.02
    lb[knocked_out] = ub[knocked_out] = 0
    old = rng.lognormal(0, 1.5, reactions) * (rng.random(reactions) < 0.5)
    return QP(diagonal(np.ones(reactions)), -old, lb, ub, S, np.zeros(m), np.zeros(m))


def _pruned(M: sp.sparray) -> sp.csr_array:
    M = sp.csr_array(M)
    M.eliminate_zeros()
    return M

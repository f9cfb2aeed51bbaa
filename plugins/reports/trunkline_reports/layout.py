"""Where each node is drawn: at its coordinates, or where its neighbours put it."""

from __future__ import annotations

from typing import Any

import numpy as np

from trunkline import Floats, Index
from trunkline_reports.view import State, numbers

# Up to this many nodes, all distances count. Beyond, those to some pivots and to near nodes do.
EXACT, PIVOTS = 250, 30
# How many distances may be looked at in all, which bounds the time.
EFFORT, MOST_ROUNDS = 1.2e7, 150
GAP = 1.2


def positions(state: State) -> tuple[Floats, str]:
    """A row of x and y for each node, within 0 and 1, and a sentence if not all are given."""
    size = len(state.nodes)
    graph, given = _graph(size, *state.ends), _coordinates(state)
    known = np.isfinite(given).all(axis=1)
    distinct = len(np.unique(given[known], axis=0))
    # Chainage alone would draw branches on top of each other.
    flat = not known.any() or np.ptp(given[known], axis=0).min() == 0
    points, remark = given, ""
    if distinct < max(2, size / 4) or (flat and np.diff(graph.indptr).max() > 2):
        points = _arranged(graph)
        remark = "The layout is automatic, so distances on the map are not to scale."
    elif not known.all():
        points = _between(graph, given, known)
        remark = (
            f"{size - known.sum()} of the nodes have no coordinates, and are placed near others."
        )
    points = points - points.min(axis=0)
    points = _parted(graph, points / (points.max() or 1))
    return points - points.min(axis=0), remark


def _parted(graph: Any, points: Floats) -> Floats:
    """Nodes on one spot, such as both ends of a station, move a little towards their neighbours."""
    z, links = points[:, 0] + 1j * points[:, 1], graph.tocoo()
    _, spot, counts = np.unique(z, return_inverse=True, return_counts=True)
    towards = z[links.col] - z[links.row]
    nearest = np.full(len(z), np.inf)
    np.minimum.at(nearest, spot[links.row], np.where(towards == 0, np.inf, abs(towards)))
    way = 0.05 * np.exp(2.4j * np.arange(len(z)))
    np.add.at(way, links.row, towards / (abs(towards) + 1e-300))
    z += (counts[spot] > 1) * np.minimum(0.25 * nearest[spot], 0.016) * way / abs(way)
    return np.column_stack([z.real, z.imag])


def _coordinates(state: State) -> Floats:
    north, east = (numbers(state.nodes, key) for key in ("latitude_deg", "longitude_deg"))
    # A result leaves out a column that is all zeros.
    plane = np.column_stack([numbers(state.nodes, key) for key in ("x_m", "y_m")])
    plane[:, np.isnan(plane).all(axis=0) & ~np.isnan(plane).all()] = 0
    located = np.isfinite(north + east)
    if located.sum() <= np.isfinite(plane).all(axis=1).sum():
        return plane
    east = (east - east[located][0] + 180) % 360
    return np.column_stack([east * np.cos(np.radians(north[located].mean())), north])


def _graph(size: int, tails: Index, heads: Index) -> Any:
    from scipy.sparse import csr_array

    apart = tails != heads
    pairs = np.append(tails[apart], heads[apart]), np.append(heads[apart], tails[apart])
    graph = csr_array((np.ones(len(pairs[0])), tuple(np.int32(x) for x in pairs)), (size, size))
    graph.data[:] = 1
    return graph


def _between(graph: Any, given: Floats, known: Any) -> Floats:
    """Each node without coordinates lies amid its neighbours, and a little off them."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spsolve

    loose, centre = np.flatnonzero(~known), given[known].mean(axis=0)
    offsets = np.where(known[:, None], given - centre, 0)
    weights = diags_array(graph.sum(axis=1)[loose] + 1e-6) - graph[loose][:, loose]
    offsets[loose] = spsolve(weights.tocsc(), graph[loose] @ offsets).reshape(-1, 2)
    turn, step = 2.4 * np.arange(len(loose)), 0.3 * np.ptp(offsets) / np.sqrt(len(given))
    offsets[loose] += step * np.column_stack([np.cos(turn), np.sin(turn)])
    return offsets


def _arranged(graph: Any) -> Floats:
    """The connected parts, each laid out on its own, in rows."""
    from scipy.sparse.csgraph import connected_components

    size, (_, part) = graph.shape[0], connected_components(graph)
    members = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    members.sort(key=len, reverse=True)
    shapes = [_spread(graph[rows][:, rows], len(rows) / size) for rows in members]
    boxes = np.array([np.ptp(shape, axis=0) + GAP for shape in shapes])
    width = max(boxes[:, 0].max(), np.sqrt(2 * boxes.prod(axis=1).sum()))
    points, x, top, tallest = np.zeros((size, 2)), 0.0, 0.0, 0.0
    for rows, shape, (across, down) in zip(members, shapes, boxes, strict=True):
        if x + across > width * 1.001:
            x, top, tallest = 0.0, top - tallest, 0.0
        points[rows] = shape - [shape[:, 0].min() - x, shape[:, 1].max() - top]
        x, tallest = x + across, max(tallest, down)
    return points


def _spread(graph: Any, share: float) -> Floats:
    """Distances in the plane that match the number of edges between nodes (stress layout)."""
    size = graph.shape[0]
    if size < 3:
        return np.column_stack([np.arange(size), np.zeros(size)])
    pivots, hops = _pivots(graph, size if size <= EXACT else PIVOTS)
    # Classical scaling gives the start. Noise parts the nodes that lie alike.
    squares = hops**2 - (hops**2).mean(axis=0)
    points = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    z = points.Vh[0] * points.S[0] ** 0.5 + 1j * points.Vh[1] * points.S[1] ** 0.5
    z *= hops.mean() / abs(z - z[pivots, None]).mean()
    z += 0.2 * np.exp(2.4j * np.arange(size))
    one, other = np.tile(np.arange(size), len(pivots)), np.repeat(pivots, size)
    wanted = hops.ravel()
    weight = np.where(wanted > 0, size / len(pivots), 0) / np.maximum(wanted, 1) ** 2
    if size > EXACT:
        weight *= np.minimum(1, wanted / (size / PIVOTS)) / 2
        few = np.diff(graph.indptr) <= 12
        for hop, near in ((1, graph.tocoo()), (2, (graph[:, few] @ graph[few]).tocoo())):
            one, other = np.append(one, near.row), np.append(other, near.col)
            wanted = np.append(wanted, np.full(near.nnz, hop))
            weight = np.append(weight, (near.row != near.col) / hop**2)
    total = np.bincount(one, weight)
    for _ in range(int(np.clip(share * EFFORT / len(one), 5, MOST_ROUNDS))):
        apart = z[one] - z[other]
        pull = apart * (weight * (wanted / (abs(apart) + 1e-9) - 1))
        z += 0.9 * (np.bincount(one, pull.real) + 1j * np.bincount(one, pull.imag)) / total
    # Lying down, with the first node on the left.
    z -= z.mean()
    z *= np.exp(-0.5j * np.angle((z * z).sum()))
    return np.column_stack([z.real * (-1 if z[0].real > 0 else 1), z.imag])


def _pivots(graph: Any, count: int) -> tuple[Index, Floats]:
    """Nodes far from each other, and the number of edges from each to all."""
    from scipy.sparse.csgraph import dijkstra

    if count == graph.shape[0]:
        return np.arange(count), dijkstra(graph)
    pivots, hops = [0], [nearest := dijkstra(graph, indices=0)]
    while len(pivots) < count:
        pivots.append(int(nearest.argmax()))
        hops.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, hops[-1])
    return np.array(pivots), np.array(hops)

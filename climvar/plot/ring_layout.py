"""Where a network's nodes, labels and arrows go. Everything is in points, about the ring's centre."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from climvar.plot.arrows import bowed, trimmed
from climvar.plot.style import LABEL_SIZE, SMALL_SIZE
from climvar.plot.text import text_size, wrapped_names

_SAMPLES = 32
_GAP = 2.5
_ALIGNMENTS = {-1: "right", 0: "center", 1: "left"}


@dataclass(frozen=True)
class Ring:
    """Nodes on a circle, clockwise. `labels` holds keyword arguments for `Axes.text`.

    `top` and `bottom` bound the nodes and their labels.
    """

    centers: np.ndarray
    node_radius: float
    labels: list[dict[str, Any]]
    labels_inside: bool
    top: float
    bottom: float

    def route(self, source: int, target: int, two_way: bool) -> np.ndarray:
        """The path (n, 2) of an arrow, from rim to rim and clear of the nodes in between."""
        start, end = self.centers[source], self.centers[target]
        along = np.linspace(0, 1, _SAMPLES)[:, None]
        path = start + along * (end - start)
        span, middle = np.hypot(*(end - start)), (start + end) / 2
        sag = max(0.05 * span, 4.0) if two_way else 0.0
        if 1 < (source - target) % len(self.centers) < len(self.centers) - 1:
            room = np.hypot(*start) - self.node_radius - 5 - sag
            if (depth := np.hypot(*middle)) > room:
                path -= 4 * along * (1 - along) * middle * (1 - max(room, 0) / depth)
        return trimmed(bowed(path, sag), self.node_radius, self.node_radius + 0.8)


def ring_layout(names: Sequence[str], width: float, height: float) -> Ring:
    """The largest ring that fits a box, with the names inside the nodes if there is room, else outside."""
    half, directions = np.array([width, height]) / 2 - 1, _directions(len(names))
    few = len(names) <= 10
    size = LABEL_SIZE if few and width > 200 else SMALL_SIZE
    texts = wrapped_names(names, max(0.24 * width, 48), size, 3 if few else 2)
    node = 6.5 if few else 4.5
    return (
        _inside(names, directions, half, LABEL_SIZE)
        or _inside(names, directions, half, SMALL_SIZE)
        or _level(texts, directions, half, size, node)
        or _spoked(texts, directions, half, size, node)
    )


def _inside(names: Sequence[str], directions: np.ndarray, half: np.ndarray, size: float) -> Ring | None:
    """Names in the nodes, if that leaves room for an arrow between neighbours."""
    node = max(max(text_size(name, size)[0] for name in names) / 2 + 1.8, 1.3 * size)
    radius = _largest_radius(half - node, directions)
    if node > 17 or 2 * radius * np.sin(np.pi / max(len(names), 2)) < 2 * node + 9:
        return None
    centers = radius * directions
    labels = [
        {"x": x, "y": y, "s": name, "size": size, "ha": "center", "va": "center_baseline"}
        for name, (x, y) in zip(names, centers, strict=True)
    ]
    return Ring(centers, node, labels, True, centers[:, 1].max() + node, centers[:, 1].min() - node)


def _level(
    texts: list[str], directions: np.ndarray, half: np.ndarray, size: float, node: float
) -> Ring | None:
    """Level labels beside the nodes, or over and under those at the top and bottom, if none overlap."""
    boxes = np.array([text_size(text, size) for text in texts])
    across, up = directions.T
    stacked = (np.abs(across) < 0.1) | (len(texts) <= 2) | ((np.abs(up) > 0.8) & (len(texts) <= 10))
    lean = np.column_stack([np.sign(across), 0.9 * up**3])
    lean[stacked] = np.where(up[stacked, None] > 0.1, (0, 1), (0, -1))
    offsets = np.where(stacked[:, None], lean, directions) * (node + _GAP) + lean * boxes / 2
    radius = _largest_radius(half - np.maximum(np.sign(directions) * offsets + boxes / 2, node), directions)
    centers = radius * directions
    middles = centers + offsets
    if _any_overlap(middles, boxes):
        return None
    labels = [
        {"x": x - side * width / 2, "y": y, "s": text, "size": size, "ha": _ALIGNMENTS[side], "va": "center"}
        for text, side, (x, y), width in zip(texts, lean[:, 0], middles, boxes[:, 0], strict=True)
    ]
    top = np.maximum(middles[:, 1] + boxes[:, 1] / 2, centers[:, 1] + node).max()
    bottom = np.minimum(middles[:, 1] - boxes[:, 1] / 2, centers[:, 1] - node).min()
    return Ring(centers, node, labels, False, top, bottom)


def _spoked(texts: list[str], directions: np.ndarray, half: np.ndarray, size: float, node: float) -> Ring:
    """Labels that point away from the centre, for rings too crowded for level ones."""
    lengths, heights = np.array([text_size(text, size) for text in texts]).T
    beyond = (
        np.abs(directions) * (lengths + node + _GAP)[:, None]
        + np.abs(directions[:, ::-1]) * heights[:, None] / 2
    )
    radius = _largest_radius(half - beyond, directions)
    labels = [
        {"x": x, "y": y, "s": text, "size": size, "ha": "right" if x < 0 else "left", "va": "center"}
        | {"rotation": np.degrees(np.arctan2(y, x)) + 180 * (x < 0), "rotation_mode": "anchor"}
        for text, (x, y) in zip(texts, (radius + node + _GAP) * directions, strict=True)
    ]
    centers = radius * directions
    top, bottom = (centers[:, 1] + beyond[:, 1]).max(), (centers[:, 1] - beyond[:, 1]).min()
    return Ring(centers, min(node, 2.2 * radius / len(texts)), labels, False, top, bottom)


def _largest_radius(room: np.ndarray, directions: np.ndarray) -> float:
    """The largest radius at which each node is within its (x, y) room of the centre."""
    return float(np.clip((room / (np.abs(directions) + 1e-9)).min(), 12, 1000))


def _directions(count: int) -> np.ndarray:
    """Unit vectors, clockwise from the top; a pair lies left to right, and a single node in the middle."""
    circle = np.array(list(nx.circular_layout(range(count)).values()), dtype=float).round(6)
    return -circle if count == 2 else circle[:, ::-1]


def _any_overlap(middles: np.ndarray, boxes: np.ndarray) -> bool:
    apart = np.abs(middles[:, None] - middles) >= (boxes[:, None] + boxes) / 2 + [2, -1]
    return bool((~apart.any(axis=2)).sum() > len(middles))

"""The positions of a network's nodes, labels and arrows, in points from the centre of the circle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from climvar.plot._drawing.arrows import bend_path, trim_path
from climvar.plot._drawing.labels import text_size, wrap_names
from climvar.plot._drawing.style import LABEL_SIZE, SMALL_SIZE

_SAMPLES = 32  # points along an arrow
_GAP = 2.5  # between a node and its label
_ALIGNMENTS = {-1: "right", 0: "center", 1: "left"}


class NodeLabel(NamedTuple):
    """A node's name as drawn: its anchor point, font size, alignment and rotation in degrees."""

    x: float
    y: float
    text: str
    size: float
    horizontal: str
    vertical: str = "center"
    rotation: float | None = None


@dataclass(frozen=True)
class NodeLayout:
    """Nodes on a circle, clockwise, with their labels.

    `centers` is (nodes, 2). `top` and `bottom` bound the nodes and their labels.
    """

    centers: np.ndarray
    node_radius: float
    labels: list[NodeLabel]
    labels_inside: bool
    top: float
    bottom: float

    def arrow_path(self, source: int, target: int, two_way: bool) -> np.ndarray:
        """The path (n, 2) of an arrow, from rim to rim and clear of the nodes in between."""
        start, end = self.centers[source], self.centers[target]
        along = np.linspace(0, 1, _SAMPLES)[:, None]
        path = start + along * (end - start)
        span, middle = np.hypot(*(end - start)), (start + end) / 2
        bend = max(0.05 * span, 4.0) if two_way else 0.0
        if 1 < (source - target) % len(self.centers) < len(self.centers) - 1:
            room = np.hypot(*start) - self.node_radius - 5 - bend
            if (depth := np.hypot(*middle)) > room:
                path -= 4 * along * (1 - along) * middle * (1 - max(room, 0) / depth)
        return trim_path(bend_path(path, bend), self.node_radius, self.node_radius + 0.8)


def layout_nodes(names: Sequence[str], width: float, height: float) -> NodeLayout:
    """The largest circle of nodes that fits a box, with the names inside the nodes if there is room."""
    half_size, directions = np.array([width, height]) / 2 - 1, _directions(len(names))
    few = len(names) <= 10
    size = LABEL_SIZE if few and width > 200 else SMALL_SIZE
    texts = wrap_names(names, max(0.24 * width, 48), size, 3 if few else 2)
    node_radius = 6.5 if few else 4.5
    return (
        _labels_inside(names, directions, half_size, LABEL_SIZE)
        or _labels_inside(names, directions, half_size, SMALL_SIZE)
        or _labels_horizontal(texts, directions, half_size, size, node_radius)
        or _labels_radial(texts, directions, half_size, size, node_radius)
    )


def _labels_inside(
    names: Sequence[str], directions: np.ndarray, half_size: np.ndarray, size: float
) -> NodeLayout | None:
    """Names in the nodes, if that leaves room for an arrow between neighbours."""
    node_radius = max(max(text_size(name, size)[0] for name in names) / 2 + 1.8, 1.3 * size)
    radius = _largest_radius(half_size - node_radius, directions)
    if node_radius > 17 or 2 * radius * np.sin(np.pi / max(len(names), 2)) < 2 * node_radius + 9:
        return None
    centers = radius * directions
    labels = [
        NodeLabel(x, y, name, size, "center", "center_baseline")
        for name, (x, y) in zip(names, centers, strict=True)
    ]
    return NodeLayout(
        centers,
        node_radius,
        labels,
        True,
        centers[:, 1].max() + node_radius,
        centers[:, 1].min() - node_radius,
    )


def _labels_horizontal(
    texts: list[str], directions: np.ndarray, half_size: np.ndarray, size: float, node_radius: float
) -> NodeLayout | None:
    """Horizontal labels beside the nodes, or above and below the top and bottom ones; None if any overlap."""
    boxes = np.array([text_size(text, size) for text in texts])
    across, up = directions.T
    stacked = (np.abs(across) < 0.1) | (len(texts) <= 2) | ((np.abs(up) > 0.8) & (len(texts) <= 10))
    label_side = np.column_stack([np.sign(across), 0.9 * up**3])
    label_side[stacked] = np.where(up[stacked, None] > 0.1, (0, 1), (0, -1))
    offsets = (
        np.where(stacked[:, None], label_side, directions) * (node_radius + _GAP) + label_side * boxes / 2
    )
    radius = _largest_radius(
        half_size - np.maximum(np.sign(directions) * offsets + boxes / 2, node_radius), directions
    )
    centers = radius * directions
    middles = centers + offsets
    if _any_overlap(middles, boxes):
        return None
    labels = [
        NodeLabel(x - side * width / 2, y, text, size, _ALIGNMENTS[side])
        for text, side, (x, y), width in zip(texts, label_side[:, 0], middles, boxes[:, 0], strict=True)
    ]
    top = np.maximum(middles[:, 1] + boxes[:, 1] / 2, centers[:, 1] + node_radius).max()
    bottom = np.minimum(middles[:, 1] - boxes[:, 1] / 2, centers[:, 1] - node_radius).min()
    return NodeLayout(centers, node_radius, labels, False, top, bottom)


def _labels_radial(
    texts: list[str], directions: np.ndarray, half_size: np.ndarray, size: float, node_radius: float
) -> NodeLayout:
    """Labels that point away from the centre, for circles too crowded for horizontal ones."""
    lengths, heights = np.array([text_size(text, size) for text in texts]).T
    beyond = (
        np.abs(directions) * (lengths + node_radius + _GAP)[:, None]
        + np.abs(directions[:, ::-1]) * heights[:, None] / 2
    )
    radius = _largest_radius(half_size - beyond, directions)
    labels = [
        NodeLabel(
            x,
            y,
            text,
            size,
            "right" if x < 0 else "left",
            rotation=np.degrees(np.arctan2(y, x)) + 180 * (x < 0),
        )
        for text, (x, y) in zip(texts, (radius + node_radius + _GAP) * directions, strict=True)
    ]
    centers = radius * directions
    top, bottom = (centers[:, 1] + beyond[:, 1]).max(), (centers[:, 1] - beyond[:, 1]).min()
    return NodeLayout(centers, min(node_radius, 2.2 * radius / len(texts)), labels, False, top, bottom)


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

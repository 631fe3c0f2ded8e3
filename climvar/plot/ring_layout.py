"""Where a network's nodes, labels and arrows go. Everything is in points, about the ring's centre."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from climvar.plot.arrows import bowed, trimmed
from climvar.plot.style import LABEL_SIZE, SMALL_SIZE
from climvar.plot.text import text_size, wrapped

_SAMPLES = 32
_GAP = 2.5


@dataclass(frozen=True)
class Ring:
    """Nodes on a circle, clockwise. `labels` holds keyword arguments for `Axes.text`."""

    centers: np.ndarray
    node_radius: float
    labels: list[dict[str, Any]]
    labels_inside: bool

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
    half = np.array([width, height]) / 2 - 1
    directions = _directions(len(names))
    step = 2 * np.sin(np.pi / max(len(names), 2))
    reach = np.abs(directions).max(axis=0) + 1e-9

    for size in (LABEL_SIZE, SMALL_SIZE):
        node = max(max(text_size(name, size)[0] for name in names) / 2 + 1.8, 1.3 * size)
        radius = ((half - node) / reach).min()
        if node <= 17 and radius * step >= 2 * node + 9:
            labels = [
                {"x": x, "y": y, "s": name, "size": size, "ha": "center", "va": "center_baseline"}
                for name, (x, y) in zip(names, radius * directions, strict=True)
            ]
            return Ring(radius * directions, node, labels, labels_inside=True)

    size = LABEL_SIZE if len(names) <= 10 and width > 200 else SMALL_SIZE
    texts = [wrapped(name, max(0.24 * width, 48), size, 3 if len(names) <= 10 else 2) for name in names]
    boxes = np.array([text_size(text, size) for text in texts])
    node = 6.0 if len(names) <= 10 else 4.5
    # Labels at the side stand beside their node; those at the top and bottom stand over and under it.
    beside = (np.abs(directions[:, 0]) > 0.1) & (len(names) > 2)
    stacked = (np.abs(directions[:, 1]) > 0.8) & (len(names) <= 10) | ~beside
    lean = np.where(
        stacked[:, None],
        np.column_stack([0 * beside, np.where(directions[:, 1] > 0.1, 1, -1)]),
        np.column_stack([np.sign(directions[:, 0]), 0.9 * directions[:, 1] ** 3]),
    )
    push = np.where(stacked[:, None], lean, directions) * (node + _GAP)
    offsets = push + lean * boxes / 2
    radius = (
        (half - np.maximum(np.sign(directions) * offsets + boxes / 2, node)) / (np.abs(directions) + 1e-9)
    ).min()
    middles = radius * directions + offsets
    if not _any_overlap(middles, boxes):
        labels = [
            {
                "x": x,
                "y": y,
                "s": text,
                "size": size,
                "ha": ("right", "center", "left")[int(side) + 1],
                "va": "center",
            }
            for text, side, x, y in zip(
                texts, lean[:, 0], middles[:, 0] - lean[:, 0] * boxes[:, 0] / 2, middles[:, 1], strict=True
            )
        ]
        return Ring(max(radius, 10) * directions, node, labels, labels_inside=False)
    return _spoked(texts, boxes, directions, half, size, node)


def _spoked(
    texts: list[str], boxes: np.ndarray, directions: np.ndarray, half: np.ndarray, size: float, node: float
) -> Ring:
    """Labels that point away from the centre, for rings too crowded for level ones."""
    thickness = np.abs(directions[:, ::-1]) * boxes[:, 1:] / 2
    radius = max(
        (((half - thickness) / (np.abs(directions) + 1e-9)).min(axis=1) - boxes[:, 0]).min() - node - _GAP, 10
    )
    labels = []
    for text, (x, y) in zip(texts, directions, strict=True):
        flipped = x < -1e-6
        labels.append(
            {"x": x * (radius + node + _GAP), "y": y * (radius + node + _GAP), "s": text, "size": size}
            | {"rotation": np.degrees(np.arctan2(y, x)) + 180 * flipped, "rotation_mode": "anchor"}
            | {"ha": "right" if flipped else "left", "va": "center"}
        )
    return Ring(
        radius * directions, min(node, 0.35 * np.pi * 2 * radius / len(texts)), labels, labels_inside=False
    )


def _directions(count: int) -> np.ndarray:
    """Unit vectors, clockwise from the top; a pair lies left to right, and a single node in the middle."""
    circle = np.array(list(nx.circular_layout(range(count)).values()), dtype=float).round(6)
    return -circle if count == 2 else circle[:, ::-1]


def _any_overlap(middles: np.ndarray, boxes: np.ndarray) -> bool:
    apart = np.abs(middles[:, None] - middles) >= (boxes[:, None] + boxes) / 2 + [2, -1]
    return bool((~apart.any(axis=2)).sum() > len(middles))

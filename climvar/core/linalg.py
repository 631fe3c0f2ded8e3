"""Linear algebra that both estimation and inference need."""

from collections.abc import Iterable

import numpy as np

_RANK_TOLERANCE = 1e-10  # eigenvalues of a correlation matrix below this count as zero


def invert(grams: np.ndarray) -> np.ndarray:
    """Pseudo-inverses of a stack of Gram matrices (..., n, n), with a rank that does not depend on the columns' units.

    >>> invert(np.diag([1e-20, 0.0, 4.0])).diagonal()
    array([1.0e+20, 0.0e+00, 2.5e-01])
    """
    scale = np.sqrt(np.maximum(np.diagonal(grams, axis1=-2, axis2=-1), 0.0))
    scale = np.where(scale > 0, scale, np.inf)
    outer = scale[..., :, None] * scale[..., None, :]
    values, vectors = np.linalg.eigh(grams / outer)
    inverse = 1.0 / np.where(values > _RANK_TOLERANCE, values, np.inf)
    return (vectors * inverse[..., None, :]) @ vectors.mT / outer


def equal_mask_groups(masks: Iterable[np.ndarray]) -> list[np.ndarray]:
    """The positions of equal boolean masks, grouped. Regressions on equal masks can share one Gram matrix.

    >>> equal_mask_groups(np.array([[True, False], [True, True], [True, False]]))
    [array([0, 2]), array([1])]
    """
    groups: dict[bytes, list[int]] = {}
    for position, mask in enumerate(masks):
        groups.setdefault(np.packbits(mask).tobytes(), []).append(position)
    return [np.array(group) for group in groups.values()]

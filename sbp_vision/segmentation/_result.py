"""What segmentation returns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The result of `refine_labels` and `segment`.

    Attributes
    ----------
    labels : array of int, shape (H, W) or (D, H, W)
        Each pixel's likeliest label: one of `classes`.
    probabilities : array of float32, shape (H, W, L) or (D, H, W, L)
        Each label's probability, in the order of `classes`.
    classes : array of int, shape (L,)
        The labels: 0 to L − 1 from `refine_labels`, and the scribbles' numbers from `segment`.
    """

    labels: np.ndarray
    probabilities: np.ndarray
    classes: np.ndarray

    def __repr__(self) -> str:
        return f"<Segmentation {self.labels.shape} into {len(self.classes)} labels>"

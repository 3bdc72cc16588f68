"""The fitted weights of the matcher's networks."""

from functools import cache
from pathlib import Path

import numpy as np

#: Written by `training.stereo`; the keys are "<block>/<network>.<field>".
WEIGHTS = Path(__file__).with_name("networks.npz")


@cache
def fitted_weights(block: int) -> dict[str, np.ndarray]:
    """Return the tables that were fitted for blocks of this size."""
    prefix = f"{block}/"
    with np.load(WEIGHTS) as stored:
        return {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}

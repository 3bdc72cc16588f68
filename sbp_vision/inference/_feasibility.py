"""The errors for models that allow no labelling."""

import numpy as np


def impossible(cause: str) -> ValueError:
    return ValueError(
        f"the model has no allowed labelling: {cause}; make some of those costs finite"
    )


def ruled_out(shape: tuple[int, ...], node: int, kind: str = "node") -> ValueError:
    """Return the error for a node, in a model of `shape`, that has no label left."""
    place = tuple(map(int, np.unravel_index(node, shape)))
    name = {2: f"pixel {place}", 3: f"voxel {place}"}.get(len(shape), f"{kind} {node}")
    return impossible(f"its neighbours and what they forbid rule out every label of {name}")

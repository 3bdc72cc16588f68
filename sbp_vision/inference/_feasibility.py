"""Models that allow no labelling."""

import numpy as np


def ruled_out(shape: tuple[int, ...], node: int, kind: str = "node") -> ValueError:
    """Return the error for a node, in a model of `shape`, that has no label left."""
    place = tuple(map(int, np.unravel_index(node, shape)))
    name = {2: f"pixel {place}", 3: f"voxel {place}"}.get(len(shape), f"{kind} {node}")
    return ValueError(
        "the model has no allowed labelling: its neighbours and forbidden pairs rule out "
        f"every label of {name}; make some of those costs finite"
    )

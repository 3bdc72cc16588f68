"""Train the MLP that gives optical flow its confidence. `tuning` sets the other constants."""

from pathlib import Path

import numpy as np

from sbp_vision.flow._refinement.confidence import WEIGHTS
from training._provenance import data_hashes, save_weights
from training.flow.confidence import examples, held_out_scores, train
from training.flow.scenes import PHOTOGRAPHS, make_pairs

_TRAINING_SEEDS, _HELD_OUT_SEEDS = range(32), range(100, 108)


def main(data: Path, checkpoints: Path) -> None:
    """It takes about a minute, and so keeps no checkpoints."""
    random = np.random.default_rng(0)
    layers = train(examples(make_pairs(data, _TRAINING_SEEDS), random), random)
    scores = held_out_scores(layers, make_pairs(data, _HELD_OUT_SEEDS))
    print(scores)
    WEIGHTS.parent.mkdir(exist_ok=True)
    save_weights(
        WEIGHTS,
        {f"layer{index}": layer for index, layer in enumerate(layers)},
        command="python -m training flow",
        data=f"{len(_TRAINING_SEEDS)} rendered scenes with textures and cut-outs from "
        f"{PHOTOGRAPHS}, and pairs of unrelated frames and of noise",
        hashes=data_hashes(data, [PHOTOGRAPHS]),
        scores=scores,
    )

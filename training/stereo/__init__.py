"""Remake the stereo matcher's weight files, one for each quality."""

import pickle
from pathlib import Path

from sbp_vision.stereo._config import WEIGHTS
from sbp_vision.stereo._constants import QUALITIES
from training._provenance import save_weights
from training.stereo.examples import DATA, Example, make_pairs


def main(data: Path, checkpoints: Path) -> None:
    from training.stereo.train import train_quality  # which needs PyTorch

    stored = checkpoints / "pairs.pickle"
    if not stored.exists():
        stored.with_suffix(".part").write_bytes(pickle.dumps(make_pairs(data)))
        stored.with_suffix(".part").replace(stored)
    examples = [Example.of(*pair) for pair in pickle.loads(stored.read_bytes())]
    for name, quality in QUALITIES.items():
        print(f"quality={name!r}", flush=True)
        weights = train_quality(quality, examples, checkpoints)
        save_weights(
            WEIGHTS / f"{name}.npz", weights, command="python -m training stereo", data=DATA
        )

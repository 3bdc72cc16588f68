"""Remake the stereo matcher's weight files, one for each quality."""

import pickle
import time
from functools import partial
from pathlib import Path

import numpy as np

import sbp_vision as sv
from benchmarks._stereo_scenes import TRAINING_SCENES, read_set
from sbp_vision.stereo._config import WEIGHTS, shipped_networks
from sbp_vision.stereo._constants import QUALITIES
from training._checkpoints import checkpoint_path
from training._provenance import data_hashes, save_weights
from training.stereo.examples import COMMAND, DATA, TEXTURES, Example, make_pairs

#: The sets that the weights are scored on, and the error in pixels above which a pixel is bad.
_HELD_OUT = {"middlebury/2014": 2, "eth3d": 1, "kitti/2015": 3, "driving": 3}


def main(data: Path, checkpoints: Path) -> None:
    from training.denoising.cpu import use_one_core  # these two need PyTorch
    from training.stereo.train import train_quality

    use_one_core()
    scenes = [f"{name}/{scene}" for name, scenes in TRAINING_SCENES.items() for scene in scenes]
    hashes = data_hashes(data, [TEXTURES, *scenes])
    stored = checkpoint_path(checkpoints / "pairs.pickle", code=[make_pairs], data=hashes)
    if not stored.exists():
        stored.with_suffix(".part").write_bytes(pickle.dumps(make_pairs(data)))
        stored.with_suffix(".part").replace(stored)
    examples = [Example.of(*pair) for pair in pickle.loads(stored.read_bytes())]
    read = hashes | data_hashes(data, _HELD_OUT)
    for name, quality in QUALITIES.items():  # the default first, because the others run it
        print(f"quality={name!r}, after {time.process_time() / 60:.1f} minutes", flush=True)
        weights = train_quality(quality, examples, checkpoints, hashes)
        save = partial(
            save_weights, WEIGHTS / f"{name}.npz", weights, command=COMMAND, data=DATA, hashes=read
        )
        save()
        shipped_networks.cache_clear()
        scores = _held_out_scores(name)
        save(scores=scores)
        print(*(f"  {score:5.2f} {what}" for what, score in scores.items()), sep="\n", flush=True)
    print(f"done after {time.process_time() / 60:.1f} minutes")


def _held_out_scores(quality: str) -> dict[str, float]:
    scores = {}
    for name, threshold in _HELD_OUT.items():
        pairs = [pair for pair in read_set(name) if pair.name not in TRAINING_SCENES.get(name, ())]
        results = (sv.match_stereo(p.left, p.right, quality=quality, workers=1) for p in pairs)
        rates = [p.bad(r.disparity, threshold) for p, r in zip(pairs, results, strict=True)]
        what = f"bad {threshold} on {len(pairs)} scenes of {name} with no range given, %"
        scores[what] = float(np.mean(rates))
    return scores

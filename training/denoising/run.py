"""The stages of a training run, each from its checkpoint to its weight files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sbp_vision.denoising._weights import WEIGHTS
from training._checkpoints import checkpoint_path
from training._provenance import ROOT, data_hashes, save_weights
from training.denoising import fit_estimator, fit_potentials
from training.denoising.cpu import FAST_TYPE
from training.denoising.scenes import FOLDER, SOURCES, Scenes

#: Outside the package, since only the benchmarks read them.
BASELINE_WEIGHTS = ROOT / "benchmarks" / "weights"

_SHIPPED = fit_potentials.Schedule(rounds=170)
_COMPARED = fit_potentials.Schedule(rounds=10)
_ESTIMATOR = fit_estimator.Schedule()


class Run:
    def __init__(self, data: Path, checkpoints: Path, command: str) -> None:
        self._checkpoints, self._command = checkpoints, command
        self._scenes = Scenes(data), Scenes(data, held_out=True)
        self._hashes = data_hashes(data, [FOLDER])

    def potentials(self) -> None:
        self._unets(fit_potentials.through_mrf, _SHIPPED, WEIGHTS, "")

    def baseline(self) -> None:
        """Train the U-Nets twice, from the same start and on the same batches."""
        BASELINE_WEIGHTS.mkdir(exist_ok=True)
        self._unets(fit_potentials.directly, _COMPARED, BASELINE_WEIGHTS, "direct_")
        self._unets(fit_potentials.through_mrf, _COMPARED, BASELINE_WEIGHTS, "mrf_")

    def estimator(self) -> None:
        network, scores = fit_estimator.fit(
            *self._scenes, _ESTIMATOR, self._checkpoints, self._hashes
        )
        self._save(WEIGHTS / "estimator.npz", network.arrays(), scores)

    def _unets(
        self,
        read_out: fit_potentials.ReadOut,
        schedule: fit_potentials.Schedule,
        folder: Path,
        prefix: str,
    ) -> None:
        checkpoint = checkpoint_path(
            self._checkpoints / f"{prefix}unets.pt",
            code=[fit_potentials],
            data=self._hashes,
            settings=(schedule, str(FAST_TYPE)),
        )
        networks, scores = fit_potentials.fit(*self._scenes, read_out, schedule, checkpoint)
        for name in networks:
            self._save(folder / f"{prefix}{name}.npz", networks.arrays(name), scores[name])

    def _save(
        self, path: Path, arrays: Mapping[str, np.ndarray], scores: Mapping[str, float]
    ) -> None:
        save_weights(
            path, arrays, command=self._command, data=SOURCES, hashes=self._hashes, scores=scores
        )
        for name, score in scores.items():
            print(f"{path.name}, held out: {name}: {score:.3f}", flush=True)

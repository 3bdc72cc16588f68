"""Train the denoiser's networks: the noise estimator, and the U-Nets that predict potentials.

It takes over an hour on one core. Needs PyTorch, which the package never imports.
"""

from pathlib import Path

COMMAND = "python -m training denoising"


def main(data: Path, checkpoints: Path) -> None:
    import cv2
    import torch

    from sbp_vision.denoising._weights import WEIGHTS
    from training._provenance import save_weights
    from training.denoising import fit_estimator, fit_potentials
    from training.denoising.scenes import SOURCES

    torch.set_num_threads(1)  # sums then come in one order, so a seed gives one result
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    estimator = fit_estimator.fit(data, checkpoints)
    potentials = fit_potentials.fit(data, checkpoints / "potentials.pt")
    files = {"estimator": estimator.arrays(), **{n: potentials.arrays(n) for n in potentials}}
    for name, arrays in files.items():
        save_weights(WEIGHTS / f"{name}.npz", arrays, command=COMMAND, data=SOURCES)

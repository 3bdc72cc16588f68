"""Train the denoiser's networks. Needs PyTorch, which the package never imports, and PyAV.

No stage reads another's weights, so each can be run alone:

- "potentials": the U-Nets that predict the guided model's potentials;
- "estimator": the noise estimator;
- "baseline": the same U-Nets with and without the MRF, for the benchmarks to compare.
"""

from pathlib import Path

STAGES = "potentials", "estimator", "baseline"


def main(data: Path, checkpoints: Path, stages: tuple[str, ...] = STAGES) -> None:
    from training.denoising import cpu, run

    cpu.use_one_core()
    command = "python -m training denoising"
    if stages != STAGES:
        command += f" --stages {' '.join(stages)}"
    training = run.Run(data, checkpoints, command)
    for stage in stages:
        getattr(training, stage)()

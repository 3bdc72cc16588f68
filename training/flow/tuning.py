"""Tune the constants of optical flow on rendered scenes, by SPSA (Spall 1992).

Each step matches one pair twice, with all constants moved at random one way and then the other,
and moves them toward the better side. The steps are noisy, so the result is the mean of those
after the first quarter. It prints values to round and copy into `FlowConstants`.
"""

import argparse
from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from benchmarks._report import data_folder
from sbp_vision.flow._constants import CONSTANTS, FlowConstants
from sbp_vision.flow._frames import checked_frames, prepare_frames
from sbp_vision.flow._pipeline import estimate
from sbp_vision.flow._settings import choose_settings
from training.flow.scenes import FlowPair, make_pairs

_SEEDS = range(60)
_PROBE = 0.25  # the change in each constant's logarithm
_RATE = 0.05  # the same, in a step with a typical difference between the two sides
_REPORT_STEPS = 30
_ERROR_FLOOR = 0.1  # pixels
_OCCLUDED_WEIGHT = 0.5


def loss(pair: FlowPair, constants: FlowConstants, seed: int) -> float:
    """Return the mean logarithm of the endpoint errors, plus half the logarithm of their mean."""
    frames = prepare_frames(checked_frames(pair.first, pair.second), 1)
    flow = estimate(frames, choose_settings(None, None, seed, constants)).flow
    errors = np.linalg.norm(flow - pair.flow, axis=2)
    weights = np.where(pair.visible, 1, _OCCLUDED_WEIGHT)
    typical = np.average(np.log(errors + _ERROR_FLOOR), weights=weights)
    return float(typical + np.log(np.average(errors, weights=weights)) / 2)


def tune(pairs: Sequence[FlowPair], start: FlowConstants, steps: int) -> FlowConstants:
    names = [field.name for field in fields(start) if field.type is float]
    logarithms = np.log([getattr(start, name) for name in names])
    random, spread = np.random.default_rng(0), 0.1

    def constants_at(point: np.ndarray) -> FlowConstants:
        return replace(start, **dict(zip(names, np.exp(point).tolist(), strict=True)))

    visited = []
    for step in range(steps):
        pair, signs = pairs[step % len(pairs)], random.choice([-1, 1], len(names))
        up, down = (
            loss(pair, constants_at(logarithms + s * _PROBE * signs), step) for s in (1, -1)
        )
        spread += 0.05 * (abs(up - down) - spread)
        logarithms -= (
            _RATE * (1 - 0.8 * step / steps) * np.clip((up - down) / spread, -2, 2) * signs
        )
        visited.append(logarithms.copy())
        mean = np.mean(visited[len(visited) // 4 :], 0)
        if step % _REPORT_STEPS == _REPORT_STEPS - 1 or step == steps - 1:
            values = (f"{n}={v:.3g}" for n, v in zip(names, np.exp(mean), strict=True))
            print(f"step {step + 1}:", ", ".join(values), flush=True)
    return constants_at(mean)


def main() -> None:
    parser = argparse.ArgumentParser("python -m training.flow.tuning", description=__doc__)
    parser.add_argument("--steps", type=int, default=600)
    steps = parser.parse_args().steps
    tune(make_pairs(data_folder(), _SEEDS), CONSTANTS, steps)


if __name__ == "__main__":
    main()

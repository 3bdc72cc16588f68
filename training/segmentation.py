"""Search for better constants for `sbp_vision.segmentation`, and print them.

Run ``python -m training.segmentation``. It is a coordinate search from the present values, on
collages and on every second public image. The benchmark reports the other images apart.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from benchmarks import _segmentation_scenes as scenes
from sbp_vision.segmentation._constants import FINISHING, GEODESIC, GROWING, REFINING
from sbp_vision.segmentation._inputs.image import colour_field
from sbp_vision.segmentation._refine import refined
from sbp_vision.segmentation._resampling import enlarged
from sbp_vision.segmentation._segment import coarsened, grown

_FIXED = "rounds", "temperature"
_MOST_PENALTY = 17  # nats; above it, BP cannot sweep in place
_CROP = 224  # pixels
_LEAST_GAIN = 0.004  # a share of the error


def search(error: Callable[..., float], start: Sequence[Any], factor: float) -> list[Any]:
    """Scale each constant in turn, for as long as that lowers the error."""
    best, least = list(start), error(*start)
    for index, group in enumerate(start):
        for name in (field.name for field in fields(group) if field.name not in _FIXED):
            before = least
            for step in factor, 1 / factor:
                while value := float(f"{getattr(best[index], name) * step:.2g}"):
                    trial = [
                        *best[:index],
                        replace(best[index], **{name: value}),
                        *best[index + 1 :],
                    ]
                    if name == "penalty" and value > _MOST_PENALTY:
                        break
                    if (found := error(*trial)) > least * (1 - _LEAST_GAIN):
                        break
                    best, least = trial, found
                if least < before:
                    break
            print(f"{name} = {getattr(best[index], name)}: {least:.3f}% wrong", flush=True)
    print(*best, sep="\n", flush=True)
    return best


def _mean_error(results: Any, truths: Sequence[np.ndarray]) -> float:
    """Return the squared mean of square roots, so that no single failure steers the search."""
    labels = (enlarged(each, t.shape).argmax(0) for each, t in zip(results, truths, strict=True))
    return float(np.mean(np.sqrt(list(map(scenes.per_cent_wrong, labels, truths)))) ** 2)


def _tune_on_crops(start: Any, cases: Sequence[Any], factor: float) -> None:
    """Search on a crop of each (image, probabilities, truth), and then print the log-losses."""
    crops, truths = [], []
    for image, given, truth in cases:
        outline = np.argwhere(np.diff(truth, axis=1))
        corner = np.clip(
            outline[len(outline) // 4] - _CROP // 2, 0, np.subtract(truth.shape, _CROP)
        )
        part = np.s_[..., corner[0] : corner[0] + _CROP, corner[1] : corner[1] + _CROP]
        crop = replace(image, planes=image.planes[part].copy())
        crops.append((crop, given[part].copy(), image.extent))
        truths.append(truth[part])

    def run(tuning: Any) -> list[np.ndarray]:
        return [refined(image, p, tuning, 1, reach=tuning.reach * side) for image, p, side in crops]

    (best,) = search(lambda tuning: _mean_error(run(tuning), truths), [start], factor)
    results = run(best)
    for temperature in 2, 4, 6, 8, 12:
        losses = []
        for marginals, truth in zip(results, truths, strict=True):
            tempered = marginals ** (1 / temperature)
            right = np.take_along_axis(tempered / tempered.sum(0), truth[None], 0)[0]
            losses.append(-np.log(right[truth >= 0] + 1e-6).mean())
        print(f"temperature {temperature}: log-loss {np.mean(losses):.4f}", flush=True)


def tune_refining(images: list[Any], truths: list[np.ndarray], factor: float) -> None:
    """Of every five inputs, one is a hard mask, and one is nearly right already."""
    inputs = []
    for seed, truth in enumerate(truths):
        given = np.moveaxis(scenes.network_output(truth, seed, 2 if seed % 5 == 4 else 5), -1, 0)
        inputs.append(np.array(given == given.max(0) if seed % 5 == 2 else given, "f4", order="C"))
    _tune_on_crops(REFINING, list(zip(images, inputs, truths, strict=True)), factor)


def tune_scribbles(images: list[Any], truths: list[np.ndarray], factor: float) -> None:
    """Every image gets careful strokes, and every second one hasty strokes too."""
    marks = [
        *map(scenes.skeleton_strokes, truths),
        *map(scenes.hasty_strokes, truths[::2], range(99)),
    ]
    images, truths = images + images[::2], truths + truths[::2]
    seeds = (np.equal.outer(np.arange(each.max()) + 1, each) for each in marks)
    cases = list(map(coarsened, images, seeds))
    geodesic, growing = search(
        lambda geodesic, tuning: _mean_error(
            (grown(*c, tuning, geodesic, 1) for c in cases), truths
        ),
        [GEODESIC, GROWING],
        factor,
    )
    rough = [
        (image, enlarged(grown(*case, growing, geodesic, 1), image.shape), truth)
        for image, case, truth in zip(images, cases, truths, strict=True)
    ]
    _tune_on_crops(FINISHING, rough, factor)


def main(parts: Sequence[str], factor: float = 2) -> None:
    public = scenes.public_scenes("grabcut")[::2] + scenes.public_scenes("voc")[::2]
    pixels, truths = zip(*public, *scenes.collages(2), strict=True)
    images = [colour_field(np.moveaxis(each, -1, 0), None) for each in pixels]
    for part in parts:
        {"refining": tune_refining, "scribbles": tune_scribbles}[part](images, list(truths), factor)


if __name__ == "__main__":
    main(sys.argv[1:] or ["refining", "scribbles"])

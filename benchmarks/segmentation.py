"""Refining beside pydensecrf, scribbles beside GrabCut and the random walker, and max-flow."""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import cv2
import numpy as np
from skimage.segmentation import random_walker

import sbp_vision as sv
from benchmarks import _segmentation_scenes as scenes
from benchmarks._report import Table, best_times

Method = Callable[[np.ndarray, np.ndarray], np.ndarray]

_HALVES = (
    "The constants were tuned on the images at even places of each set, in the order of their "
    "names; the others are held out. "
)
_PENALTY = 50  # nats, as in GrabCut


def dense_crf(image: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    from pydensecrf import densecrf

    height, width, labels = probabilities.shape
    crf = densecrf.DenseCRF2D(width, height, labels)
    crf.setUnaryEnergy(np.ascontiguousarray(-np.log(probabilities.reshape(-1, labels).T), "f4"))
    crf.addPairwiseGaussian(sxy=3, compat=3)
    crf.addPairwiseBilateral(sxy=20, srgb=10, rgbim=image, compat=10)
    return np.argmax(crf.inference(5), 0).reshape(height, width)


def grab_cut(image: np.ndarray, marks: np.ndarray) -> np.ndarray:
    cv2.setRNGSeed(0)
    states = np.array([cv2.GC_PR_BGD, cv2.GC_BGD, cv2.GC_FGD], np.uint8)[marks]
    models = np.zeros((2, 1, 65))
    cv2.grabCut(image, states, (0, 0, 0, 0), models[0], models[1], 5, cv2.GC_INIT_WITH_MASK)
    return np.isin(states, (cv2.GC_FGD, cv2.GC_PR_FGD))


def random_walk(image: np.ndarray, marks: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of probabilities that round to just outside 0 to 1
        return random_walker(image, marks, mode="bf", channel_axis=-1) - 1


def _run(method: Method, cases: Sequence[Any]) -> tuple[float, float]:
    """Return the mean per cent wrong and the mean milliseconds, after a small run to warm up."""
    image, given, _ = cases[0]
    method(image[::4, ::4].copy(), given[::4, ::4].copy())
    results = []
    for image, given, truth in cases:
        began = time.perf_counter()
        labels = method(image, given)
        results.append((1000 * (time.perf_counter() - began), scenes.per_cent_wrong(labels, truth)))
    milliseconds, wrong = np.mean(results, 0)
    return wrong, milliseconds


def refining() -> Table:
    methods: dict[str, Method] = {
        "as given": lambda _, given: given.argmax(2),
        "sbp-vision": lambda image, given: sv.refine_labels(image, given).labels,
    }
    if find_spec("pydensecrf"):
        methods["pydensecrf"] = dense_crf
    halves = []
    for name in "grabcut", "voc":
        numbered = enumerate(scenes.public_scenes(name))
        cases = [(image, scenes.network_output(truth, n), truth) for n, (image, truth) in numbered]
        halves += [cases[::2], cases[1::2]]
    rows = []
    for name, method in methods.items():
        errors, times = zip(*(_run(method, half) for half in halves), strict=True)
        rows.append((name, *errors, "" if name == "as given" else times[1]))
    return Table(
        "Refining a softmax",
        "Per cent of pixels wrong. The softmax is simulated, and no network's: the ground truth is "
        f"warped by about 5 pixels, blurred and made unevenly sure. {_HALVES}pydensecrf runs five "
        "iterations on one thread, with a bilateral kernel of 20 pixels, 10 levels and weight 10, "
        "and a Gaussian of 3 pixels and weight 3. Times are means over the 12 held-out images.",
        ("method", "GrabCut's, 13 tuned on", "12 held out", "VOC, 2 tuned on", "2 held out", "ms"),
        rows,
    )


def from_scribbles() -> Table:
    def ours(image: np.ndarray, marks: np.ndarray) -> np.ndarray:
        return sv.segment(image, marks).labels - 1

    images = scenes.public_scenes("grabcut")
    careful = [(image, scenes.skeleton_strokes(truth), truth) for image, truth in images]
    hasty = [
        (image, scenes.hasty_strokes(truth, seed), truth)
        for seed, (image, truth) in enumerate(images[1::4])
    ]
    methods = {"sbp-vision": ours, "OpenCV's GrabCut": grab_cut, "random walker": random_walk}
    rows = []
    for name, method in methods.items():
        wrong, milliseconds = _run(method, careful[1::2])
        rows.append((name, wrong, _run(method, hasty)[0], milliseconds))
    return Table(
        "From scribbles",
        "Per cent of pixels wrong on the held-out half of GrabCut's images, with strokes that are "
        "made from the ground truth. Careful strokes follow each region's skeleton; hasty ones are "
        "four random lines for each label. On the 13 images that it was tuned on, sbp-vision gets "
        f"{_run(ours, careful[::2])[0]:.2f}% wrong from careful strokes. GrabCut runs five "
        "iterations. scikit-image's random walker has its default β and a direct solver. Times are "
        "means with careful strokes.",
        ("method", "careful, 12 images", "hasty, 6 images", "ms"),
        rows,
    )


def peer_cut(mrf: sv.GridMRF) -> np.ndarray:
    """Build and cut the same graph with PyMaxflow, through its calls for whole grids."""
    import maxflow

    shape = mrf.costs.shape[:-1]
    graph = maxflow.GraphFloat(mrf.costs.size // 2, len(shape) * mrf.costs.size // 2)
    nodes = graph.add_grid_nodes(shape)
    for axis, weights in enumerate(mrf.weights[::-1]):
        structure = np.zeros((3,) * len(shape))
        structure[tuple(1 + (n == axis) for n in range(len(shape)))] = 1
        padded = np.pad(weights, [(0, n == axis) for n in range(len(shape))])
        graph.add_grid_edges(nodes, mrf.pairwise.penalty * padded, structure, symmetric=True)
    graph.add_grid_tedges(nodes, mrf.costs[..., 1], mrf.costs[..., 0])
    graph.maxflow()
    return graph.get_grid_segments(nodes).astype(int)


def cut_models() -> dict[str, list[sv.GridMRF]]:
    def model(costs: np.ndarray, image: np.ndarray, penalty: float) -> sv.GridMRF:
        weights = sv.segmentation.edge_weights(image)
        return sv.GridMRF(costs, sv.Potts(penalty=penalty), weights=weights)

    photos = [
        (-np.log(scenes.network_output(truth, 0)), image)
        for image, truth in scenes.public_scenes("grabcut")[::6]
    ]
    ball = np.linalg.norm(np.indices((64,) * 3) - 32, axis=0) < 22
    volume = np.random.default_rng(0).normal(ball, 0.7)
    return {
        f"5 photographs, penalty {_PENALTY}": [model(*each, _PENALTY) for each in photos],
        "the same, penalty 5": [model(*each, 5) for each in photos],
        "a noisy ball of 64³ voxels, penalty 1": [
            model((volume[..., None] - [0, 1]) ** 2, volume, 1)
        ],
    }


def our_cut(mrf: sv.GridMRF) -> np.ndarray:
    return sv.solve(mrf, sv.GraphCut()).labels


def cuts() -> Table:
    rows: list[Sequence[object]] = []
    methods = [our_cut, peer_cut] if find_spec("maxflow") else [our_cut]
    for name, models in cut_models().items():
        jobs = ([partial(method, mrf) for method in methods] for mrf in models)
        ours, *theirs = 1000 * np.mean([best_times(*each, rounds=1) for each in jobs], 0)
        if theirs:
            gap = max(mrf.energy(our_cut(mrf)) / mrf.energy(peer_cut(mrf)) - 1 for mrf in models)
            rows.append((name, ours, theirs[0], ours / theirs[0], f"{gap:.0e}"))
        else:
            rows.append((name, ours, "not installed", "", ""))
    return Table(
        "Two-label cuts",
        "Contrast-sensitive Potts grids, on the simulated softmax of GrabCut's images and on a "
        "volume. Each time runs from the arrays of costs and weights to the labels, on one thread.",
        ("models", "GraphCut, ms", "PyMaxflow, ms", "ratio", "our energy / theirs − 1, at most"),
        rows,
    )


def measure() -> list[Table]:
    return [refining(), from_scribbles(), cuts()]

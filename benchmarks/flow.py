"""Optical flow beside OpenCV's DIS and scikit-image's TV-L1, and SBP against exact BP."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from skimage.registration import optical_flow_tvl1

import sbp_vision as sv
from benchmarks._report import Table, best_times, data_folder
from benchmarks._stereo_scenes import read_set

_TURN_DEGREES, _ZOOM = 5, 1.05
_RACE = {"sbp": (16, 32, 48), "bp": (16, 32, 48)}  # candidates for each node
_TIME, _LARGE_ERRORS = "time / DIS's", "large motions: % over 3"


class Frames(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    truth: np.ndarray


Method = Callable[[np.ndarray, np.ndarray], np.ndarray]


def small_motions() -> list[Frames]:
    return [
        Frames(
            sv.io.read_image(folder / "frame10.png"),
            sv.io.read_image(folder / "frame11.png"),
            sv.io.read_flow(folder / "flow10.flo"),
        )
        for folder in sorted((data_folder() / "flow/middlebury").iterdir())
    ]


def large_motions() -> list[Frames]:
    """Return every second Middlebury 2014 pair, with its second view turned and enlarged."""
    turned = []
    for pair in read_set("middlebury/2014")[::2]:
        size = width, height = pair.truth.shape[::-1]
        turn = cv2.getRotationMatrix2D((width / 2, height / 2), _TURN_DEGREES, _ZOOM)
        second = cv2.warpAffine(pair.right, turn, size, None, cv2.INTER_CUBIC, cv2.BORDER_REPLICATE)
        y, x = np.indices(pair.truth.shape)
        seen_at = np.where(pair.masks["nonocc"] & pair.masks["all"], x - pair.truth, np.nan)
        ends = np.dstack([seen_at, y, np.ones_like(y)]) @ turn.T
        is_inside = ((ends >= 0) & (ends < size)).all(2, keepdims=True)
        turned.append(
            Frames(pair.left, second, np.where(is_inside, ends - np.dstack([x, y]), np.inf))
        )
    return turned


def street() -> list[Frames]:
    folder = data_folder() / "flow/kitti"
    first, second = (sv.io.read_image(folder / f"frame{number}.png") for number in (1, 2))
    return [Frames(first, second, sv.io.read_flow(folder / "flow_gt.png"))]


def _grey(frame: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(frame, cv2.COLOR_RGB2GRAY) if frame.ndim == 3 else frame


def _dis(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    matcher = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    return matcher.calc(_grey(first), _grey(second), None)


def _tv_l1(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.dstack(optical_flow_tvl1(_grey(first), _grey(second))[::-1])


def _ours(
    solver: str | None, candidates: int | None, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    return sv.optical_flow(first, second, solver=solver, candidates=candidates).flow


def _errors(method: Method, sets: list[list[Frames]]) -> list[float]:
    """Return each set's mean endpoint error and its per cent of errors above 3 pixels."""
    figures = []
    for pairs in sets:
        scores = [sv.metrics.flow_scores(method(*pair[:2]), pair.truth) for pair in pairs]
        figures += [
            float(np.mean([s[name] for s in scores])) for name in ("endpoint_error", "bad_3")
        ]
    return figures


def race_methods() -> dict[str, Method]:
    methods: dict[str, Method] = {"OpenCV DIS, medium": _dis, "scikit-image TV-L1": _tv_l1}
    for solver, counts in _RACE.items():
        name = "SBP" if solver == "sbp" else "exact BP"
        methods |= {
            f"{name}, {count} candidates": partial(_ours, solver, count) for count in counts
        }
    return methods


def race_times(methods: dict[str, Method], pair: Frames) -> list[float]:
    return best_times(*(partial(method, *pair[:2]) for method in methods.values()), rounds=2)


def race(sets: list[list[Frames]]) -> Table:
    methods = race_methods()
    seconds = race_times(methods, sets[1][0])
    rows = [
        [name, *_errors(method, sets), taken / seconds[0]]
        for (name, method), taken in zip(methods.items(), seconds, strict=True)
    ]
    height, width = sets[1][0].truth.shape[:2]
    return Table(
        "Error against time",
        "No method is told a range. Small motions are four pairs of Middlebury's flow set. Large "
        "motions are the non-occluded pixels of eight Middlebury 2014 stereo pairs at quarter "
        "size, whose second view is turned by 5° and enlarged by 5%. The street is one KITTI pair. "
        "EPE is the mean endpoint error in pixels. Times are of the whole call on "
        f"{width} × {height} pixels, where DIS takes {1000 * seconds[0]:.0f} ms. SBP runs two "
        "sweeps with four draws, and exact BP one, since a second did not help it on rendered "
        "scenes. Both use the same vectorised columns, and BP skips those too "
        "light to change a message by a millionth. The candidates are those of the finest level. "
        "Our defaults are 48 with SBP and 32 with BP, and all runs have the seed 0.",
        [
            *("method", "small motions: EPE", "% over 3", "large motions: EPE", _LARGE_ERRORS),
            *("street: EPE", "% over 3", _TIME),
        ],
        rows,
        plot=(_TIME, _LARGE_ERRORS),
    )


def confidence(sets: list[list[Frames]]) -> Table:
    rows = []
    for name, pairs in zip(("small motions", "large motions", "street"), sets, strict=True):
        outcomes = []
        for first, second, truth in pairs:
            result, is_known = sv.optical_flow(first, second), np.isfinite(truth[..., 0])
            errors = np.linalg.norm(result.flow[is_known] - truth[is_known], axis=1)
            outcomes.append([errors, result.confidence[is_known]])
        errors, stated = np.concatenate(outcomes, 1)
        calibration = sv.metrics.calibration_error(errors, np.zeros_like(errors), stated)
        in_surer_half = 100 * np.mean(errors[stated >= np.median(stated)] > 1)
        rows.append([name, calibration, 100 * np.mean(errors > 1), in_surer_half])
    return Table(
        "Confidence",
        "The default call on the same pairs. The calibration error is the mean gap, over ten bins, "
        "between the confidence and the share of pixels within one pixel.",
        ["pairs", "calibration error", "% over 1", "% over 1 in the surer half"],
        rows,
    )


def memory(pair: Frames) -> Table:
    rows = []
    for size in (1280, 720), (4000, 3000):
        first, second = (
            cv2.resize(frame, size, interpolation=cv2.INTER_CUBIC) for frame in pair[:2]
        )
        tracemalloc.start()
        sv.optical_flow(first, second)
        rows.append([f"{size[0]} × {size[1]}", tracemalloc.get_traced_memory()[1] / 1e6])
        tracemalloc.stop()
    return Table(
        "Memory",
        "The peak of the arrays that the default call allocates, for an enlarged pair.",
        ["pixels", "MB"],
        rows,
    )


def measure() -> Iterator[Table]:
    sets = [small_motions(), large_motions(), street()]
    yield race(sets)
    yield confidence(sets)
    yield memory(sets[1][0])

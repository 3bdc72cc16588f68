"""Strips of training pairs, with each scale's costs apart, for the differentiable sweep."""

from typing import NamedTuple

import numpy as np

from sbp_vision._runtime.lanes import WIDTH, padded
from sbp_vision.stereo._constants import Quality
from sbp_vision.stereo._matching.census import (
    SCALES,
    Descriptors,
    LabelWindows,
    census_cost_volume,
    compute_descriptors,
)
from sbp_vision.stereo._matching.model import whole_range
from sbp_vision.stereo._matching.potentials import potential_features
from sbp_vision.stereo._matching.probes import find_slants, match_probes, slant_support
from sbp_vision.stereo._matching.slants import (
    FORBIDDEN,
    ON_PLANE,
    SLANT_LABELS,
    sheared_descriptors,
)
from sbp_vision.stereo._pipeline import padded_range
from training.stereo.examples import Example

#: A strip's volumes after those of the scales. The last three are there only if it has slants.
OUT_OF_VIEW, UNSUPPORTED, SUPPORTED, OUT_OF_RANGE = range(len(SCALES), len(SCALES) + 4)

_OCCLUDED_WEIGHT = 0.15  # of a node that the right view does not see
_MARGIN = 3  # labels beyond each end of a strip's ground truth
_WIDER = 0.3  # the share of strips with a vector of labels more than they need


class _CaseSlant(NamedTuple):
    sheared: Descriptors  # the right view
    plane: np.ndarray  # its disparity at each node
    step: float  # pixels for each label
    support: np.ndarray


class Case(NamedTuple):
    """An example on a quality's nodes."""

    pair: list[Descriptors]
    slants: list[_CaseSlant]
    features: np.ndarray
    truth: np.ndarray
    loss_weight: np.ndarray


class Strip(NamedTuple):
    """A part of a case, with the labels that its ground truth needs, and then the slanted ones."""

    rows: slice
    columns: slice
    low: int
    labels: int  # without the slanted ones
    slanted: np.ndarray  # [h, w, slanted labels]: the fractional label of the same disparity
    volumes: np.ndarray  # bytes [volumes, h, w, all labels]
    features: np.ndarray
    truth: np.ndarray  # [1 + slants, h, w], in labels; negative where a slant misses it
    loss_weight: np.ndarray


def make_case(example: Example, quality: Quality) -> Case:
    block = quality.block
    own, other = pair = [compute_descriptors(view, block) for view in example.views]
    probes = match_probes(own, other, whole_range(own, padded_range(example.search)), True)
    truth = example.truth_of(block)
    rows = slice(0, len(truth))
    slants = [
        _CaseSlant(
            sheared_descriptors(example.views.right, other, slant, rows, True),
            slant.at_nodes(rows, truth.shape[1], block),
            slant.label_step(True),
            slant_support(probes, slant, truth.shape),
        )
        for slant in find_slants(probes, quality.slants)
    ]
    known, visible = np.isfinite(truth), example.visible[::block, ::block]
    loss_weight = known * np.where(visible, 1, _OCCLUDED_WEIGHT) * example.loss_weight
    features = potential_features(own, other, probes.along_rows, True)
    return Case(pair, slants, features, np.where(known, truth, 0), loss_weight.astype(np.float32))


def draw_strip(case: Case, size: tuple[int, int], random: np.random.Generator) -> Strip:
    def span(length: int, whole: int) -> slice:  # the ends are drawn as often as the middle
        length = min(length, whole // 4 * 4)
        start = np.clip(random.integers(-length // 4, whole - length * 3 // 4), 0, whole - length)
        return slice(int(start), int(start) + length)

    part = span(size[0], len(case.truth)), span(size[1], case.truth.shape[1])
    truth = case.truth[part]
    known = truth[case.loss_weight[part] > 0] if case.loss_weight[part].any() else truth
    needed = int(known.max()) - int(known.min()) + 2 * _MARGIN + 1
    labels = padded(needed) + WIDTH * (random.random() < _WIDER)
    low = int(known.min()) - _MARGIN - int(random.integers(labels - needed + 1))
    return cut_strip(case, part, low, labels)


def cut_strip(case: Case, part: tuple[slice, slice], low: int, labels: int) -> Strip:
    """Return the strip of some rows and columns of nodes, with `labels` disparities from `low`."""
    (own, other), truth = case.pair, case.truth[part]
    slants = [each for each in case.slants if (abs(each.plane[part] - truth) < ON_PLANE).any()]
    shape = *truth.shape, labels + len(slants) * SLANT_LABELS
    volumes = np.zeros(((OUT_OF_RANGE if slants else OUT_OF_VIEW) + 1, *shape), np.uint8)
    middles = np.arange(part[1].start, part[1].stop, dtype=np.float32)[:, None] * own.block
    middles = np.minimum(middles + own.block // 2, own.width - 1)

    def is_hidden(disparities: np.ndarray) -> np.ndarray:
        return abs(middles - disparities - (own.width - 1) / 2) >= own.width / 2

    _scale_costs(own, other, part, low, volumes[..., :labels])
    volumes[OUT_OF_VIEW, ..., :labels] = 255 * is_hidden(low + np.arange(labels))
    truths = [(truth - low).clip(0, labels - 1)]
    slanted = np.empty((*truth.shape, shape[2] - labels), np.float32)
    offsets = np.arange(SLANT_LABELS, dtype=np.float32) - ON_PLANE
    for index, slant in enumerate(slants):
        first, plane = labels + index * SLANT_LABELS, slant.plane[part]
        disparities = plane[..., None] + offsets * slant.step
        own_volumes = np.zeros((len(volumes), *disparities.shape), np.uint8)
        _scale_costs(own, slant.sheared, part, -ON_PLANE, own_volumes)
        hidden = is_hidden(disparities) | is_hidden(offsets)
        own_volumes[:OUT_OF_VIEW] *= ~hidden
        own_volumes[OUT_OF_VIEW] = hidden * np.uint8(255)
        own_volumes[SUPPORTED] = slant.support[part][..., None]
        own_volumes[UNSUPPORTED] = 255 - own_volumes[SUPPORTED]
        outside = (disparities < low) | (disparities > low + labels - 1)
        own_volumes[OUT_OF_RANGE] = (outside | (offsets == -ON_PLANE)) * np.uint8(FORBIDDEN)
        volumes[..., first : first + SLANT_LABELS] = own_volumes
        slanted[..., first - labels : first - labels + SLANT_LABELS] = disparities - low
        label = (truth - plane) / slant.step + ON_PLANE
        truths.append(np.where((label >= 1) & (label < SLANT_LABELS - 1), first + label, -1))
    features = case.features[:, part[0], part[1]].reshape(len(case.features), -1)
    true_labels, loss_weight = np.array(truths, np.float32), case.loss_weight[part] / truth.size
    return Strip(*part, low, labels, slanted, volumes, features, true_labels, loss_weight)


def _scale_costs(
    own: Descriptors, other: Descriptors, part: tuple[slice, slice], low: int, volumes: np.ndarray
) -> None:
    """Write each scale's costs at a weight of 1, and 0 where the match is out of view."""
    (rows, columns), labels = part, volumes.shape[3]
    shape = rows.stop - rows.start, columns.stop - columns.start
    windows = LabelWindows(np.full(shape, low, np.int32), labels)
    weights = np.full((len(SCALES) + 1, *shape), 0.5, np.float32)
    weights[-1] = 0
    corner = rows.start, columns.start
    for index in range(len(SCALES)):
        scale = slice(index, index + 1)
        volumes[index] = census_cost_volume(
            own, other, windows, weights, True, corner=corner, scales=scale
        )

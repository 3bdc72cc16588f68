"""The stereo stages in plain NumPy, written from their definitions."""

import numpy as np
from scipy import ndimage
from scipy.special import softmax

from sbp_vision.stereo._matching import census
from sbp_vision.stereo._pair_analysis.preprocessing import checked_pair, prepare_views
from sbp_vision.stereo._views import GREY_STEPS


def views_of(left, right, stretch=True):
    return prepare_views(checked_pair(left, right), stretch, 1)


def random_views(shape, stretch=True):
    rng = np.random.default_rng(0)
    return views_of(*rng.integers(100, 120, (2, *shape, 3), np.uint8), stretch)


def channels(packed):
    return packed[..., None] >> np.array([0, 8, 16]) & 255


def block_means(image, side):
    pads = [(0, -length % side) for length in image.shape[:2]] + [(0, 0)] * (image.ndim - 2)
    padded = np.pad(image.astype(float), pads, "edge")
    return np.mean([padded[y::side, x::side] for y, x in np.ndindex(side, side)], 0)


def descriptors(grey, index):
    """Return one scale's comparisons with both rings, as −1, 0 or 1, and its two gradients."""
    scale, margin = census.SCALES[index], 16
    means = np.pad(grey.astype(int), margin, "edge")
    for side in census.SCALES[1 : index + 1]:
        rows = (means[:-1:2] + means[1::2]) // 2
        means = (rows + np.roll(rows, -side // 2, 1) + 1) // 2

    def beside(down, across):
        return np.roll(means, (-down, -across * scale), (0, 1))[margin // scale :, margin:]

    gaps = np.dstack([beside(*step) - beside(0, 0) for step in census.NEIGHBOURS])
    signs = np.sign(gaps) * (abs(gaps) > round(census.DEAD_ZONES[index] * GREY_STEPS))
    rises = np.dstack([beside(0, 1) - beside(0, -1), beside(1, 0) - beside(-1, 0)])
    return signs, np.floor(rises * census.GRADIENT_GAINS[index] / GREY_STEPS + 0.5).clip(-128, 127)


def census_cost_volume(own, other, shifts, block, shares):
    """Return block costs, with NaN where only some of a block's pixels have a match."""
    width, costs = own.grey.shape[1], np.zeros(shifts.shape)
    for index, scale in enumerate(census.SCALES):
        (signs, rises), (their_signs, their_rises) = (
            descriptors(view.grey, index) for view in (own, other)
        )
        for row, column, label in np.ndindex(costs.shape):
            y, x = (census.sample_pixels(block, scale) + block * np.array([row, column])).T
            y, x = y // scale, x.clip(0)
            match = x + shifts[row, column, label]
            if match.min() < 0 or match.max() >= width:
                costs[row, column, label] = np.nan
                continue
            bits = abs(signs[y, x] - their_signs[y, match]).sum(1)
            slopes = abs(rises[y, x] - their_rises[y, match]).clip(0, census.GRADIENT_CAP).sum(1)
            mean = (census.BIT_COST * bits + slopes).mean()
            costs[row, column, label] += 2 * shares[index, row, column] * mean
    middles = np.minimum(np.arange(costs.shape[1]) * block + block // 2, width - 1)
    matches = middles[:, None] + shifts
    out_of_view = np.floor(255 * shares[-1, ..., None])
    return np.where((matches < 0) | (matches >= width), out_of_view, np.minimum(costs, 255))


def faint_floor(shape=(160, 320), slope_x=0.0, slope_y=0.35, contrast=0.04):
    """Return two noisy views of a weakly textured plane, and its disparity."""
    y, x = np.indices(shape)
    truth = slope_x * x + slope_y * y
    truth += 3 - truth.min()
    right = 128 + (texture(shape) - 128) * contrast
    right[:8, :8], right[:8, 8:16] = 0, 255  # so that the contrast is not stretched
    left = ndimage.map_coordinates(right, (y, x - truth), mode="mirror")
    left[:8, :16] = right[:8, :16]
    return *np.random.default_rng(0).normal([left, right], 0.7), truth


def birchfield_tomasi(left, right, x, match):
    def one_way(value, row, at):
        halves = (row[at] + row[np.clip([at - 1, at, at + 1], 0, len(row) - 1)]) / 2
        return max(0, value - halves.max(), halves.min() - value)

    return min(one_way(left[x], right, match), one_way(right[match], left, x))


def plane_fit(surface, samples, fit, y, x):
    """Return one node's new level and slopes, by weighted least squares."""
    level, _, slope_x, slope_y = (np.asarray(part, float) for part in surface)
    targets, weights = samples
    normal, pull = np.diag([1e-3, fit.ridge, fit.ridge]), np.zeros(3)
    for dy, dx, weight, sharpness in fit.taps:
        there = y + int(dy), x + int(dx)
        if 0 <= there[0] < len(level) and 0 <= there[1] < level.shape[1]:
            residual = targets[there] - level[y, x] - slope_x[y, x] * dx - slope_y[y, x] * dy
            weight *= max(1 - (residual * sharpness) ** 2, 0) * weights[there]
            terms = np.array([1, dx, dy])
            normal, pull = (
                normal + weight * np.outer(terms, terms),
                pull + weight * residual * terms,
            )
    change = np.linalg.solve(normal, pull) * (fit.moves, 1, 1)
    return change + np.array([level[y, x], slope_x[y, x], slope_y[y, x]])


def region_sizes(disparity, agrees, step):
    """Label a grid of twice the size, whose odd places stand for the links between nodes."""
    grid = np.zeros(2 * np.array(disparity.shape) - 1, bool)
    grid[::2, ::2] = True
    grid[::2, 1::2] = agrees[:, 1:] & agrees[:, :-1] & (abs(np.diff(disparity, axis=1)) <= step)
    grid[1::2, ::2] = agrees[1:] & agrees[:-1] & (abs(np.diff(disparity, axis=0)) <= step)
    regions = ndimage.label(grid)[0][::2, ::2]
    return np.bincount(regions.ravel())[regions]


def cluster_mean(network, features, proposals, cluster_width):
    """Return the mean of the heaviest cluster, given one site's features and proposals."""
    own, first, window, (output,) = np.split(
        network, [features.shape[1], 2 * features.shape[1], -1]
    )
    weights = softmax(np.maximum(features @ own + features[0] @ first + window, 0) @ output)
    support = np.maximum(1 - (np.subtract.outer(proposals, proposals) / cluster_width) ** 2, 0)
    return np.average(proposals, weights=support[(support @ weights).argmax()] * weights)


def texture(shape, seed=0):
    rng = np.random.default_rng(seed)
    layers = (s * ndimage.gaussian_filter(rng.normal(size=shape), s) for s in (1, 2, 5))
    return 128 + 70 * sum(layers)


def square_on_a_wall(wall=6, square=14, shape=(120, 200), brighter=30):
    """Return two views, the ground truth, and the pixels that are occluded in the right view."""
    height, width = shape
    y, x = np.indices(shape)
    behind, before = texture((height, width + 200), 0), texture((height, width + 200), 1) + brighter

    def covers(x):
        return (abs(y - height // 2) < height // 4) & (abs(x - width // 2) < width // 5)

    def view(eye):
        far, near = (
            ndimage.map_coordinates(layer, (y, x + 100 + eye * d))
            for layer, d in ((behind, wall), (before, square))
        )
        return np.where(covers(x + eye * square), near, far).clip(0, 255).round().astype(np.uint8)

    hidden = ~covers(x) & covers(x - wall + square)
    return view(0), view(1), np.where(covers(x), square, wall), hidden

"""The compiled parts of segmentation, each beside a naive version."""

import cv2
import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import sbp_vision as sv
from sbp_vision.segmentation import _bilateral, _geodesic
from sbp_vision.segmentation._resampling import enlarged, reduced


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_each_pixel_gets_its_nearest_colour(channels):
    rng = np.random.default_rng(0)
    planes, palette = rng.random((channels, 7, 9), "f4"), rng.random((20, channels), "f4")
    gaps = np.linalg.norm(planes.reshape(channels, -1).T[:, None] - palette, axis=2)
    assert np.array_equal(_bilateral._quantise(planes, palette, 2), gaps.argmin(1))


def test_splatting_counts_and_slicing_interpolates():
    rng, shape, cells = np.random.default_rng(1), (4, 10, 12), (2, 3, 4)
    places = tuple(np.linspace(0, c - 1, n, dtype="f4") for c, n in zip(cells, shape, strict=True))
    codes, plane = rng.integers(5, size=shape, dtype="u1"), rng.random(shape, "f4")
    where = np.meshgrid(*places, indexing="ij")
    grid, counts, values = np.zeros((*cells, 5), "f4"), np.zeros((*cells, 5)), plane.copy()
    _bilateral._splat(codes, places, plane, grid)
    np.add.at(counts, (*np.rint(where).astype(int), codes), plane)
    np.testing.assert_allclose(grid, counts, 1e-5)
    _bilateral._slice(codes, places, values, grid)
    expected = plane + ndimage.map_coordinates(grid, [*where, codes], order=1)
    np.testing.assert_allclose(values, expected, 1e-4)


@pytest.mark.parametrize("shape", [(9, 11), (4, 5, 6)])
def test_raster_scans_reach_dijkstras_distances(shape, monkeypatch):
    monkeypatch.setattr(_geodesic, "_SCANS", 6)
    rng = np.random.default_rng(2)
    seeds, tolls = rng.random((1, *shape)) < 0.04, rng.random((1, *shape), "f4")
    lengths = [rng.random(np.diff(seeds[0], axis=axis).shape, "f4") for axis in range(len(shape))]
    edges = sv.GridMRF(np.zeros((*shape, 2)), sv.Potts(1)).edges
    tails, heads = np.concatenate([edges, edges[:, ::-1]]).T.astype(np.int32)
    arcs = csr_array(
        (np.concatenate(lengths[::-1] * 2, None) + tolls.ravel()[heads], (tails, heads))
    )
    exact = dijkstra(arcs, indices=np.flatnonzero(seeds), min_only=True)
    found = _geodesic.geodesic_distances(seeds, lengths, tolls, 1)
    np.testing.assert_allclose(found.ravel(), exact, 1e-5)


def test_resampling_agrees_with_opencv():
    plane = np.random.default_rng(3).random((12, 15), "f4")
    larger = cv2.resize(plane, (40, 31))
    np.testing.assert_allclose(enlarged(plane[None], (31, 40))[0], larger, atol=1e-4)
    smaller = cv2.resize(plane, (5, 3), interpolation=cv2.INTER_AREA)
    np.testing.assert_allclose(reduced(plane[None], (3, 5))[0], smaller, atol=1e-6)
    np.testing.assert_allclose(reduced(np.ones((1, 12, 15), bool), (5, 7)), 1, atol=1e-6)

import cv2
import numpy as np

from sbp_vision.denoising._noise.level_map import LevelMap


def test_a_coarse_map_is_interpolated_between_the_centres_of_its_cells():
    factors = np.random.default_rng(0).uniform(0.5, 2, (4, 7)).astype(np.float32)
    whole = cv2.resize(factors, (90, 50))
    found = LevelMap(factors, (50, 90)).at((13, 41), (37, 20))
    np.testing.assert_allclose(found, whole[13:, 41:61], rtol=1e-4)


def test_a_map_of_the_frames_size_is_cut():
    factors = np.arange(30.0).reshape(5, 6)
    assert np.array_equal(LevelMap(factors, (5, 6)).at((1, 2), (3, 2)), factors[1:4, 2:4])

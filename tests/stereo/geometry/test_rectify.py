import pickle
import warnings
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

import sbp_vision as sv
from benchmarks._studio import Panel, photograph, rotation, wall, webcams
from benchmarks.rigs import row_error
from sbp_vision.io import Calibration, Camera, Rig
from sbp_vision.stereo import Rectifier, StereoWarning, rectify
from sbp_vision.stereo._geometry.lenses import project, source_map, unproject

pytestmark = pytest.mark.filterwarnings("error::sbp_vision.stereo.StereoWarning")

SIZE = 320, 240
WALL = wall(1000)
ROOM = WALL, Panel(wall(seed=1).picture[:150, :150], 350, (0, 60, 600), (0, 0.4, 0))
RIG = webcams(SIZE)


@cache
def room():
    return photograph(RIG, ROOM)


def distances(left, right, calibration):
    """Return how far each matched point's plane is from the camera, whichever way that looks."""
    result = sv.match_stereo(left, right)
    cloud = sv.stereo.points(result.disparity, calibration)[
        result.valid & (result.confidence > 0.8)
    ]
    assert len(cloud) > 0.4 * result.valid.size
    assert np.median(result.disparity) > 0
    return abs(cloud @ np.linalg.svd(cloud[::9] - cloud.mean(0), full_matrices=False)[2][2])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"position": (-100, 2, 0)},
        {"position": (3, 100, 0)},
        {"position": (3, -100, 0)},
        {"position": (100, 0, 0), "turn": (0, 0, np.pi)},
        {"position": (300, 0, 0), "turn": (0, 0.3, 0)},
        {"fisheye": True},
    ],
    ids=["plain", "first on the right", "above", "below", "upside down", "converging", "fisheye"],
)
def test_any_rig_puts_a_wall_at_its_distance(options):
    rig = webcams(SIZE, **options)
    left, right, calibration = rectify(*photograph(rig, [WALL]), rig)
    assert row_error(left, right) < 0.15
    assert np.mean(abs(distances(left, right, calibration) / 1000 - 1) < 0.015) > 0.9


def test_skew_and_cameras_of_different_sizes_count():
    skewed = replace(RIG.first, matrix=RIG.first.matrix + np.array([[0, 12, 0], [0] * 3, [0] * 3]))
    rig = replace(RIG, first=skewed, second=webcams((400, 320)).second)
    assert np.median(distances(*rectify(*photograph(rig, [WALL]), rig))) == pytest.approx(
        1000, 0.005
    )


@pytest.mark.parametrize("states_size", [True, False])
def test_resized_views_get_scaled_intrinsics_and_a_note(states_size):
    rig = webcams()
    if not states_size:
        rig = replace(
            rig, first=replace(rig.first, size=None), second=replace(rig.second, size=None)
        )
    with pytest.warns(StereoWarning, match="resized.*scaled"):
        rectified = rectify(*photograph(RIG, [WALL]), rig)
    assert np.median(distances(*rectified)) == pytest.approx(1000, 0.01)


def test_another_aspect_ratio_is_refused():
    with pytest.raises(ValueError, match=r"for 320 × 240 .* 320 × 180, .* aspect ratio"):
        rectify(*(view[30:-30] for view in room()), RIG)


def test_the_pair_corrects_a_small_drift_in_silence_and_later_frames_keep_the_maps():
    drifted = replace(RIG, rotation=rotation((0.004, 0, 0.003)) @ RIG.rotation)
    assert row_error(*Rectifier(drifted, refine=False)(*room())[:2]) > 0.8
    first = rectify(*room(), drifted)
    assert row_error(*first[:2]) < 0.15
    later = rectify(*photograph(RIG, [WALL]), drifted)
    assert later[2] is first[2]
    assert np.median(distances(*later)) == pytest.approx(1000, 0.01)


@pytest.mark.parametrize(
    ("turn", "advice"), [(0.02, "realigned from the pair"), (0.2, "these cameras'")]
)
def test_rows_that_still_disagree_are_warned_of(turn, advice):
    with pytest.warns(StereoWarning, match=f"does not fit.*rows still disagree.*{advice}"):
        rectify(*room(), replace(RIG, rotation=rotation((turn, 0, 0)) @ RIG.rotation))


def test_the_warning_tells_swapped_and_rectified_views():
    with pytest.warns(StereoWarning, match="swapped"):
        Rectifier(RIG)(*room()[::-1])
    with pytest.warns(StereoWarning, match="rectified already"):
        Rectifier(RIG)(*(np.asarray(view) for view in Rectifier(RIG)(*room())[:2]))


def test_the_rows_choose_among_a_rigs_alternatives():
    rig = webcams(SIZE, fisheye=True)
    first, second = (replace(camera, fisheye=False) for camera in (rig.first, rig.second))
    doubtful = replace(rig, first=first, second=second, alternatives=(rig,))
    views = photograph(rig, ROOM)
    assert rectify(*views, doubtful)[2] == rectify(*views, rig)[2]


def test_pixels_that_no_lens_saw_are_masked_and_not_valid():
    rig = webcams(SIZE, turn=(0.2, 0, 0.1))
    left, right, _ = rectify(*photograph(rig, [WALL]), rig)
    assert 0.02 < left.mask.mean() < 0.3
    assert np.array_equal(left.mask, left.data == 0)
    assert not sv.match_stereo(left, right).valid[left.mask].any()


@pytest.mark.parametrize("dtype", [">u2", np.int32, np.float16, float])
def test_views_keep_their_type_channels_and_holes(dtype):
    rectifier = Rectifier(RIG, refine=False)
    expected = rectifier(*room())[0]
    view = np.ma.array(np.dstack([room()[0]] * 3).astype(dtype), mask=False)
    view[100:110, 100:110] = np.ma.masked
    left = rectifier(view, room()[1])[0]
    assert (left.dtype.type, left.shape) == (view.dtype.type, view.shape)
    assert abs(left[..., 1] - expected.astype(float)).max() <= 1
    assert 80 < left.mask[60:150, 60:150, 0].sum() < 160


def test_without_a_rig_the_rows_agree_despite_the_lenses():
    left, right, calibration = rectify(*room())
    assert calibration is None
    assert row_error(*room()) > 1
    assert row_error(left, right) < 0.15


def test_without_a_rig_no_more_is_warped_than_needed():
    left, right = (np.asarray(view) for view in Rectifier(RIG, refine=False)(*room())[:2])
    assert all(map(np.array_equal, rectify(left, right)[:2], (left, right)))
    turned = cv2.warpAffine(right, cv2.getRotationMatrix2D((100, 90), 8, 1.05), SIZE)
    kept, aligned, _ = rectify(left, turned)
    assert np.array_equal(kept, left)
    assert row_error(kept, aligned) < 0.15


def test_without_a_rig_swapped_or_stacked_cameras_are_put_right():
    with pytest.warns(StereoWarning, match="swapped"):
        assert np.median(sv.match_stereo(*rectify(*room()[::-1])[:2]).disparity) > 0
    with pytest.warns(StereoWarning, match="above the other"):
        left, right, _ = rectify(*photograph(webcams(SIZE, (0, 100, 0)), ROOM))
    assert left.shape == SIZE
    assert row_error(left, right) < 0.2


def test_a_converging_pair_is_slid_apart_or_kept():
    left, right = WALL.picture[:200, 30:330], WALL.picture[:200, :300]
    assert all(map(np.array_equal, Rectifier(negative="keep")(left, right)[:2], (left, right)))
    kept, slid, _ = Rectifier(negative="slide")(left, right)
    slide = slid.mask[100].sum()
    assert 30 < slide < 35
    assert np.array_equal(kept, left)
    assert np.array_equal(slid[:, :-slide], right[:, slide:])
    with pytest.raises(ValueError, match="'swap', 'slide' or 'keep'"):
        Rectifier(negative="drop")


def test_a_blank_frame_is_left_as_it_is_and_the_next_one_is_used():
    rectifier, blank = Rectifier(), np.zeros(SIZE[::-1])
    with pytest.warns(StereoWarning, match="too few features"):
        assert np.array_equal(rectifier(blank, blank)[1], blank)
    assert row_error(*rectifier(*room())[:2]) < 0.15


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        (("l.png", "r.png"), TypeError, "read_image"),
        ((np.zeros((3, 9, 9)),) * 2, ValueError, "channels last"),
        ((np.zeros((9, 9)), np.zeros((9, 8))), ValueError, "9 × 9 .* 8 × 9"),
        ((np.zeros((9, 9)),) * 2 + ("rig.yml",), TypeError, "read_rig"),
        (
            (np.zeros(SIZE[::-1]),) * 2 + (Rig(RIG.first, RIG.second, np.eye(3), (0, 0, 9)),),
            ValueError,
            "one behind the other",
        ),
    ],
)
def test_a_mistake_is_named(arguments, error, cause):
    with pytest.raises(error, match=cause):
        rectify(*arguments)


@pytest.mark.parametrize("fisheye", [False, True])
def test_rays_and_pixels_agree_with_opencv(fisheye):
    camera = Camera(RIG.first.matrix, [-0.1, 0.02, 0.003, -0.002], fisheye)
    rays = np.random.default_rng(0).uniform((-0.6, -0.5, 1), (0.6, 0.5, 1), (50, 3))
    arguments = rays[None], np.zeros(3), np.zeros(3), camera.matrix, camera.distortion
    pixels = (cv2.fisheye if fisheye else cv2).projectPoints(*arguments)[0].reshape(-1, 2)
    assert project(camera, rays) == pytest.approx(pixels)
    back = unproject(camera, pixels)
    assert back / back[:, 2:] == pytest.approx(rays, abs=1e-6)


def test_a_polynomial_that_turns_back_does_not_show_the_picture_twice():
    camera = Camera(RIG.first.matrix, [-0.3, 0, 0, 0])  # turns at 1.054 focal lengths
    x = source_map(camera, np.diag([0.01, 0.01, 1]), (200, 2))[0, 0]
    assert np.flatnonzero(np.isnan(x)).tolist() == list(range(106, 200))


def test_points_use_every_entry_of_the_camera_matrix():
    calibration = Calibration(100, 50, 0, 3, 2, focal_y=80, skew=7)
    cloud = sv.stereo.points(np.full((5, 6), 10), calibration)
    pixels = cloud @ np.array([[100, 7, 3], [0, 80, 2], [0, 0, 1]]).T / 500
    assert pixels[..., 1::-1] == pytest.approx(np.dstack(np.indices((5, 6))), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "files", "most"),
    [("euroc", "camchain*", 0.15), ("opencv_ximea", "*.yml", 0.2), ("ros", "ost.txt", 0.45)],
)
def test_public_rigs_work_from_their_own_files(data, name, files, most):
    folder = data / "rigs" / "pairs" / name
    views = sv.io.find_recording(folder)[0]
    assert row_error(*rectify(*views, sv.io.read_rig(*folder.glob(files)))[:2]) < most
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the views look swapped")
        assert row_error(*rectify(*views)[:2]) < most


def zed_modes():
    """A ZED's modes: two crops of the whole sensor, and one of the binned sensor."""
    modes = {"2K": (2208, 1242, 1400), "FHD": (1920, 1080, 1400), "HD": (1280, 720, 700)}
    rigs = []
    for name, (width, height, focal) in modes.items():
        camera = Camera([focal, 0, width / 2, 0, focal, height / 2, 0, 0, 1], size=(width, height))
        rigs.append(Rig(camera, camera, np.eye(3), (-120, 0, 0), name=name))
    return replace(rigs[0], alternatives=tuple(rigs[1:]))


@pytest.mark.parametrize(
    ("size", "focal", "is_doubtful"),
    [((1104, 621), 700, False), ((960, 540), 700, False), ((640, 360), 350, True)],
)
def test_shrunken_views_get_the_mode_that_is_a_whole_multiple(size, focal, is_doubtful):
    view = np.zeros(size[::-1], np.uint8)
    with pytest.warns(StereoWarning) as heard:
        assert rectify(view, view, zed_modes())[2].focal == focal
    doubts = [each for each in heard if "(HD, FHD), and HD is taken" in str(each.message)]
    assert (len(heard), len(doubts)) == (1 + is_doubtful, is_doubtful)


def test_a_rectifier_pickles_with_its_maps():
    rectifier = Rectifier(RIG)
    expected = rectifier(*room())
    blank = np.zeros_like(room()[0])
    left, _, calibration = pickle.loads(pickle.dumps(rectifier))(room()[0], blank)
    assert np.array_equal(left, expected[0])
    assert calibration == expected[2]


def test_masked_disparities_get_no_depth():
    disparity = np.ma.array([[10, 10]], mask=[[True, False]])
    assert sv.stereo.depth(disparity, Calibration(100, 50, 0, 3, 2)).tolist() == [[np.inf, 500]]


def test_opencvs_matrices_agree_with_our_points():
    calibration = Calibration(100, 50, 4, 3, 2, focal_y=80, skew=7)
    disparity = np.random.default_rng(0).uniform(1, 30, (5, 6)).astype(np.float32)
    cloud = sv.stereo.points(disparity, calibration)
    assert cv2.reprojectImageTo3D(disparity, calibration.Q) == pytest.approx(cloud, abs=1e-2)
    y, x = np.indices(disparity.shape)
    for projection, shift in (calibration.P1, 0), (calibration.P2, disparity):
        pixels = np.dstack([cloud, np.ones_like(disparity)]) @ projection.T
        assert pixels[..., :2] / pixels[..., 2:] == pytest.approx(
            np.dstack([x - shift, y]), abs=1e-4
        )


@pytest.mark.parametrize("position", [(100, 3, 8), (-100, 2, 0), (3, 100, 0)])
def test_the_rotation_and_the_maps_are_those_of_opencv(position):
    rig = webcams(SIZE, position)
    rectifier = Rectifier(rig, refine=False)
    maps, calibration = rectifier.maps, rectifier.calibration
    assert rectifier.swapped == (position[0] < 0)
    camera = rig.second if rectifier.swapped else rig.first
    size, lens = (calibration.width, calibration.height), (camera.matrix, camera.distortion)
    theirs = cv2.initUndistortRectifyMap(
        *lens, calibration.rotation, calibration.P1, size, cv2.CV_32FC1
    )
    ours = np.array(maps[rectifier.swapped])
    assert np.median(abs(ours - theirs)) < 0.02
    remapped = [cv2.remap(v, *m, cv2.INTER_LINEAR) for v, m in zip(room(), maps, strict=True)]
    rectified = rectifier(*room())[:2][:: -1 if rectifier.swapped else 1]
    assert abs(np.subtract(remapped, np.array(rectified), dtype=int)).max() <= 1


def test_maps_that_depend_on_a_pair_wait_for_it():
    rectifier = Rectifier(negative="keep")
    with pytest.raises(ValueError, match="rectify one first"):
        _ = rectifier.maps
    view = WALL.picture[:200, :300]
    rectifier(view, view)
    assert np.array_equal(rectifier.maps[0], np.indices(view.shape)[::-1])
    assert rectifier.calibration is None

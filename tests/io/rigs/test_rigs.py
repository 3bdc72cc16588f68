import pickle
import warnings

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbp_vision.io import Calibration, Camera, Rig, read_calibration, read_rig, write_rig
from sbp_vision.stereo import StereoWarning, rectify
from tests.io.rigs import samples
from tests.io.rigs.samples import EXTRINSICS, FORMATS, INTRINSICS, D, K, R, T


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    """Return a function that reads texts from files whose names say nothing."""
    folder = tmp_path_factory.mktemp("rigs")

    def read_texts(*texts, names="abc", encoding="utf-8", **options):
        for name, text in zip(names, texts, strict=False):
            (folder / name).write_bytes(text.encode(encoding))
        return read_rig(*(folder / name for name in names[: len(texts)]), **options)

    return read_texts


def assert_is_the_sample(rig):
    for n, camera in enumerate((rig.first, rig.second)):
        assert camera.matrix == pytest.approx(K[n])
        assert np.trim_zeros(camera.distortion, "b") == pytest.approx(D[n, :4])
        assert not camera.fisheye
    assert rig.rotation == pytest.approx(R, abs=1e-9)
    assert rig.translation == pytest.approx(T, abs=1e-6)


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_rig_in_any_order_and_however_it_was_saved(read, name):
    texts = FORMATS[name]
    assert_is_the_sample(read(*texts))
    windows = [text.replace("\n", " \r\n") for text in texts[::-1]]
    assert_is_the_sample(read(*windows, encoding="utf-16"))


@pytest.mark.parametrize(
    "names",
    [
        "cameraMatrix1 distCoeffs1 cameraMatrix2 distCoeffs2 R T",
        "cameraMatrixL distL cameraMatrixR distR Rot Trns",
        "K_LEFT D_LEFT K_RIGHT D_RIGHT R T",
        "mtx_l dist_l mtx_r dist_r R t",
        "left_camera_matrix left_distortion_coefficients right_camera_matrix "
        "right_distortion_coefficients rotation_matrix translation_vector",
        "cam0_K cam0_D cam1_K cam1_D Rotation Translation",
        "CM1 D1 CM2 D2 R T",
        "cameraMatrixL distCoeffsL cameraMatrixR distCoeffsR R T",
        "cameraMatrixLeft distCoefficientsLeft cameraMatrixRight distCoefficientsRight R T",
        "cam1_intrinsics cam1_distorsion cam2_intrinsics cam2_distorsion R T",
        "Camera_Matrix_1 Distortion_Coeffs_1 Camera_Matrix_2 Distortion_Coeffs_2 R12 T12",
        "K1 d1 K2 d2 rotation_left_to_right translation_left_to_right_mm",
        "Ml dl Mr dr om T",
        "K0 D0 K1 D1 R t",
    ],
)
def test_the_tutorials_names_are_known(read, names):
    assert_is_the_sample(read(samples.opencv_named(names)))


def test_each_matrix_may_have_a_file_of_its_own(read):
    matrices = {"M1": K[0], "D1": D[0], "M2": K[1], "D2": D[1], "R": R, "T": T}
    texts = [samples.opencv(".xml", **{key: value}) for key, value in matrices.items()]
    assert_is_the_sample(read(*texts, names="abcdef"))


@pytest.mark.parametrize("key", ["distortion_model", "camera_model"])
def test_ros_names_a_fisheye_under_either_key(read, key):
    texts = (samples.camera_info(n).replace("plumb_bob", "equidistant") for n in (0, 1))
    assert read(*(text.replace("distortion_model", key) for text in texts)).first.fisheye


def test_plain_lists_nested_by_camera_and_a_rodrigues_vector_are_read(read):
    lenses = [f"  K: {K[n].tolist()}\n  D: {D[n].tolist()}\n" for n in (0, 1)]
    pose = f"R: {samples.TURN.tolist()}\nT: {T.tolist()}\nimage_shape: [720, 1280]\n"
    rig = read(f"left:\n{lenses[0]}right:\n{lenses[1]}{pose}board:\n  width: 9\n  height: 6")
    assert_is_the_sample(rig)
    assert rig.first.size == (1280, 720)


def test_cameras_that_were_calibrated_alone_go_by_their_files_names(read):
    alone = [samples.opencv(camera_matrix=K[n], distortion_coefficients=D[n]) for n in (1, 0)]
    assert_is_the_sample(read(*alone, EXTRINSICS, names=("right.yml", "left.yml", "c")))
    with pytest.raises(ValueError, match="put left and right in the files' names"):
        read(*alone, EXTRINSICS)


def test_four_coefficients_are_taken_for_the_likelier_lens_with_the_other_in_reserve(read):
    for coefficients, is_fisheye in ([-0.2, 0.1, 0.001, 0], False), ([0.02, -0.05, 0.08, 0], True):
        lens = np.array(coefficients)
        rig = read(samples.opencv(K1=K[0], D1=lens, K2=K[1], D2=lens, R=R, T=T))
        assert (rig.first.fisheye, rig.alternatives[0].first.fisheye) == (
            is_fisheye,
            not is_fisheye,
        )


def test_a_double_sphere_lens_becomes_the_fisheye_that_follows_it(read):
    text = (
        samples.kalibr()
        .replace("pinhole", "ds")
        .replace("intrinsics: [", "intrinsics: [-0.2, 0.6, ")
    )
    camera = read(text.replace("radtan", "none")).first
    x, z = np.sin(0.6), np.cos(0.6)
    expected = 630.25 + 700.5 * x / (0.6 * np.hypot(x, z - 0.2) + 0.4 * (z - 0.2))
    zero = np.zeros(3)
    found = cv2.fisheye.projectPoints(
        np.array([[[x, 0, z]]]), zero, zero, camera.matrix, camera.distortion
    )
    assert camera.fisheye
    assert found[0].ravel()[0] == pytest.approx(expected, abs=0.01)


def test_two_cameras_of_a_longer_chain_can_be_chosen(read):
    third = "cam2:" + samples.kalibr().split("cam1:")[1]
    rig = read(samples.kalibr() + third, cameras=(0, 2))
    assert rig.translation == pytest.approx(R @ T + T)
    with pytest.raises(ValueError, match=r"its cameras are \[0, 1\]"):
        read(samples.kalibr(), cameras=(0, 2))


def test_the_views_choose_among_kittis_cameras(read):
    text = samples.kitti() + samples.kitti(0, 0.2)
    grey, colour = np.zeros((360, 1200), np.uint8), np.zeros((360, 1200, 3), np.uint8)
    assert rectify(colour, colour, read(text))[2] == Calibration(700, 120, 0, 600, 180, 1200, 360)
    with pytest.warns(StereoWarning, match="grey cameras"):
        assert rectify(grey, grey, read(text))[2].baseline == pytest.approx(200)
    assert rectify(grey, grey, read(text, cameras=(2, 3)))[2].baseline == pytest.approx(120)


def test_a_zed_has_each_resolution_and_its_finer_lens_model(read):
    finer = "[LEFT_DISTO]\nk1=1\nk2=2\nk3=3\nk4=4\nk5=5\nk6=6\np1=7\np2=8\n"
    (vga,) = read(finer + "[RIGHT_DISTO]\nk1=.1\nk4=.4\n" + samples.zed()).alternatives
    assert (vga.first.size, vga.first.matrix[0, 0]) == ((672, 376), 350.25)
    assert vga.rotation == pytest.approx(R)  # which the file gives for HD only
    assert vga.first.distortion.tolist() == [1, 2, 7, 8, 3, 4, 5, 6]
    assert (vga.second.fisheye, vga.second.distortion.tolist()) == (True, [0.1, 0, 0, 0.4])


def test_json_may_be_fenced_and_have_rare_letters_and_whole_numbers_with_a_point(read):
    text = samples.luxonis().replace(
        '"cameraType": 0', '"name": "\\ud83d\\udcf7", "cameraType": 0.0'
    )
    assert_is_the_sample(read(f"```json\n{text}\n```"))


def test_a_luxonis_has_its_cropped_mode(read):
    (cropped,) = read(samples.luxonis().replace("720", "800")).alternatives
    assert (cropped.first.size, cropped.first.matrix[1, 2]) == ((1280, 720), 310.5)


def test_a_rectified_pairs_file_is_a_rig_too(read):
    rig = read("cam0=[100 2 30; 0 90 20; 0 0 1]\ndoffs=4\nbaseline=50\n")
    assert rig.calibration == Calibration(100, 50, 4, 30, 20, focal_y=90, skew=2)


@pytest.mark.parametrize(
    ("text", "half"),
    [
        (INTRINSICS, "the extrinsics"),
        (EXTRINSICS, "the intrinsics"),
        (samples.camera_info(0), r"the second \(right\) camera"),
        (samples.camera_info(1), r"the first \(left\) camera"),
        (samples.ost(1), r"the first \(left\) camera"),
        (samples.euroc(0), r"the second \(right\) camera"),
        (samples.kalibr().split("cam1")[0], r"the second \(right\) camera"),
        (samples.kalibr().split("  T_cn")[0], "the extrinsics"),
        (samples.kitti().split("S_03")[0], "the camera with K_03"),
        ("P2: 700 0 600 0 0 700 180 0 0 0 1 0", "the projection P3"),
        (samples.zed().replace("RIGHT", "OTHER"), "the right camera"),
        (samples.zed().split("[STEREO]")[0], "the pose"),
        (
            samples.luxonis().replace('"toCameraSocket": 0', '"toCameraSocket": -1'),
            "the extrinsics",
        ),
    ],
    ids=range(13),
)
def test_half_a_rig_says_which_half_is_missing(read, text, half):
    with pytest.raises(ValueError, match=f"a: half of the rig is missing: {half}"):
        read(text)


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["M1: !!python/object/apply:os.getcwd []"], "never loaded"),
        (
            [
                "a0: &a0 [1, 1]\n"
                + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
            ],
            "repeats",
        ),
        (["M1: " + "[" * 100 + "]" * 100], "nests"),
        (["<a>" * 5000 + "</a>" * 5000], "nests"),
        (['<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'], "entities"),
        (["#" * 3_000_000], "too long"),
        ([""], "empty"),
        (["Dear diary"], "no calibration"),
        ([INTRINSICS[:-20]], "damaged"),
        ([INTRINSICS.replace("700.5", ".Nan"), EXTRINSICS], "M1 should be 9 numbers"),
        ([samples.opencv(M1=K[0], M2=K[1], R=R, T=T)], "no distortion coefficients"),
        ([samples.opencv(M1=K[0].T.copy(), D1=D[0], M2=K[1], D2=D[1], R=R, T=T)], "transposed"),
        ([INTRINSICS, samples.opencv(R=2 * R, T=T)], "no rotation"),
        ([INTRINSICS, samples.opencv(R=R, T=0 * T)], "translation is zero"),
        ([INTRINSICS, EXTRINSICS, samples.opencv(R=R, T=2 * T)], "translation is given twice"),
        ([samples.camera_info(0, "left"), samples.camera_info(0, "right")], "hold no baseline"),
        (
            [samples.zed().replace("700.5", "700,5")],
            "line 2: fx should be one number, with a point",
        ),
        ([samples.zed(), EXTRINSICS], "whole rig"),
    ],
    ids=range(18),
)
def test_a_fault_is_named(read, texts, cause):
    with pytest.raises(ValueError, match=f"cannot read .*{cause}"):
        read(*texts)


@pytest.mark.filterwarnings("ignore:.*may be cut short")
@pytest.mark.parametrize("name", FORMATS)
@given(st.floats(0, 1), st.integers(0, 60), st.text(' \n:-[]{}&*!,.0159e"<>=\0é', max_size=4))
def test_any_damage_gives_a_rig_or_our_error(read, name, where, length, noise):
    first, *others = FORMATS[name]
    start = int(where * len(first))
    try:
        sound = read(first[:start] + noise + first[start + length :], *others).baseline > 0
    except ValueError as error:
        sound = str(error).startswith("cannot read") and str(error).isprintable()
    assert sound


@pytest.mark.parametrize("suffix", [".yml", ".xml", ".json"])
def test_opencv_and_we_read_what_we_write(tmp_path, suffix):
    path = tmp_path / f"größe{suffix}"
    write_rig(path, Rig(Camera(K[0], D[0], size=(4, 3)), Camera(K[1], D[1, :4], True), R, T, 0.25))
    storage = cv2.FileStorage(path.read_text(), cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
    assert storage.getNode("T").mat().ravel().tolist() == T.tolist()
    assert storage.getNode("M2").mat().tolist() == K[1].tolist()
    rig = read_rig(path)
    assert (rig.first.size, rig.first.fisheye, rig.error) == ((4, 3), False, 0.25)
    assert (rig.second.size, rig.second.fisheye) == (None, True)
    with pytest.raises(ValueError, match=r"must end in \.yml"):
        write_rig(tmp_path / "rig.txt", rig)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "baseline"),
    [("kalibr", 101.1), ("kitti_raw", 532.7), ("luxonis", 73.8), ("zed", 120.1)],
)
def test_the_makers_own_files_give_their_baselines(data, name, baseline):
    rig = read_rig(*(data / "rigs" / "files" / name).iterdir())
    assert rig.translation[0] == pytest.approx(-baseline, abs=0.2)


def geometry(rig):
    cameras = [(c.matrix.tolist(), c.distortion.tolist(), c.size) for c in (rig.first, rig.second)]
    return cameras, rig.rotation.tolist(), rig.translation.tolist()


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_that_is_cut_short_never_gives_another_rig_in_silence(read, name):
    *others, text = FORMATS[name]
    whole = geometry(read(*others, text))
    line_ends = [n + 1 for n, character in enumerate(text) if character == "\n"]
    for end in sorted({*line_ends[-25:], *range(len(text) - 25, len(text))}):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            try:
                found = geometry(read(*others, text[:end]))
            except (ValueError, UserWarning):
                continue
        assert found == whole, text[:end][-40:]


ZED = samples.zed() + "RX_FHD=0.01\nCV_FHD=-0.02\nRZ_FHD=0.005\n"
_FIRST, _SECOND = samples.kalibr().split("cam1:\n")
CHAIN = _FIRST + "cam1:\n  T_cn" + "".join(_SECOND.split("  T_cn")[::-1])  # the pose comes first
KITTI = samples.kitti(0) + samples.kitti()


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        (ZED[: ZED.index("Baseline=12") + 11], r"\[STEREO\] has no RX"),
        (ZED[: ZED.index("RZ_FHD")], "no RZ_FHD"),
        (ZED + "[LEFT_DISTO]\nk1=1\nk2=2\n[RIGHT_DISTO]\nk1=1\n", "no k2"),
        (KITTI[: KITTI.index("K_02")], "no S_03"),
        (KITTI[: KITTI.index("P_rect_03")], "no P_rect_03"),
        (KITTI[: KITTI.index("S_02") + 3], "ends at 'S_0'"),
        (CHAIN.rsplit("  resolution", 1)[0], "cam1 has no resolution"),
        (samples.euroc(0).split("distortion_model")[0], "no distortion_model"),
        ("cam0=[9 0 4; 0 9 3; 0 0 1]\nbaseline=50\nwidth=8\n", "no height"),
        (
            "cam0=[9 0 4; 0 9 3; 0 0 1]\nvmin=1.25000\nvmax=2.50000\nbaseline=50.1",
            "within a number",
        ),
    ],
    ids=range(10),
)
def test_a_cut_is_refused_with_its_sign(read, text, sign):
    with pytest.raises(ValueError, match=f"cut short.*{sign}"):
        read(text)


@pytest.mark.filterwarnings("error")
def test_a_last_line_with_no_break_is_doubted_only_if_its_number_counts(read):
    text = "cam0=[9 0 4; 0 9 3; 0 0 1]\nbaseline=50"
    assert read(text + "\nvmin=3").baseline == 50
    with pytest.warns(UserWarning, match="'baseline=50' with no line break"):
        assert read(text).baseline == 50


PROJECTIONS = {
    f"P{n + 1}": np.array([[700.0, 0, 600 + 8 * n, -700 * 120 * n], [0, 700, 350, 0], [0, 0, 1, 0]])
    for n in (0, 1)
}


@pytest.mark.parametrize(
    "text",
    [
        *(samples.opencv(suffix, **PROJECTIONS) for suffix in (".yml", ".xml", ".json")),
        samples.opencv(R1=R, R2=R, **PROJECTIONS, Q=np.eye(4)),
        "".join(f"{key}: {matrix.tolist()}\n" for key, matrix in PROJECTIONS.items()),
        "".join(f"{key}: {samples.words(matrix)}\n" for key, matrix in PROJECTIONS.items()),
    ],
    ids=range(6),
)
def test_two_projections_alone_describe_rectified_views(tmp_path, text):
    (path := tmp_path / "file").write_text(text)
    assert (
        read_rig(path).calibration == read_calibration(path) == Calibration(700, 120, 8, 600, 350)
    )


def test_a_rig_pickles_and_stays_read_only(read):
    rig = read(samples.zed())
    copy = pickle.loads(pickle.dumps(rig))
    assert geometry(copy.alternatives[0]) == geometry(rig.alternatives[0])
    assert not copy.first.matrix.flags.writeable
    assert not copy.rotation.flags.writeable


def test_kittis_file_without_its_colour_cameras_is_doubted(read):
    with pytest.warns(UserWarning, match="not 2 and 3, so it may be cut short"):
        read("corner_dist: 9.95e-02\n" + samples.kitti(0))

"""Tiny synthetic inputs for the commands in the docs.

To give a page a new input, add its name to a `makes` below, or write a new function. An input is
made when a command first names it, unless an earlier command of the page wrote that file.
"""

from functools import cache
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from skimage import data

import sbp_vision as sv
from benchmarks._studio import boards, photograph, wall
from tests.io.cameras import sensor, write_dng

MAKERS = {}

BASELINE_MM, WALL_MM = 100, 1500
SIZE, ZED_VGA = (320, 240), (672, 376)
FOCAL_PIXELS = 256
DISPARITY_PIXELS = FOCAL_PIXELS * BASELINE_MM / WALL_MM


def makes(*names):
    """Register a function that writes these files or folders, given the path of one.

    A name such as ``"sbp.md:photo.jpg"`` holds for that page alone.
    """

    def register(function):
        assert not MAKERS.keys() & set(names), f"one of {names} has a function already"
        MAKERS.update(dict.fromkeys(names, function))
        return function

    return register


def stock(name, page):
    """Make the input that `name` is, or lies in, if there is one and it is not there yet."""
    for path in Path(name), *Path(name).parents:
        maker = MAKERS.get(f"{page}:{path.as_posix()}") or MAKERS.get(path.as_posix())
        if maker and not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            maker(path)


def clean(colour=False):
    return data.astronaut()[60:124, 180:276] if colour else data.camera()[80:144, 180:276]


def noisy(image, seed=0):
    return np.random.default_rng(seed).normal(image, 20).round().clip(0, 255).astype(np.uint8)


def write_video(path, frames):
    axes = "TYXS"[: np.ndim(frames)]
    sv.io.write_stack(path, sv.io.Stack(np.array(frames), axes, sv.io.Metadata()))


@makes("photo.jpg")
def noisy_photograph(path):
    Image.fromarray(noisy(clean(colour=True))).save(path, quality=95)


@makes("night.dng")
def raw_file(path):
    write_dng(path)


@makes("sky.fits", "frame.tif")
def mosaic(path):
    stated = sv.io.Metadata(mosaic="RGGB" if path.suffix == ".fits" else None)
    sv.io.write_image(path, sensor(), stated)


@makes("t2.nii.gz", "tomogram.mrc")
def volume(path):
    sv.io.write_stack(path, sv.io.Stack(np.array([noisy(clean(), n) for n in range(3)]), "ZYX"))


@makes("sbp.md:photo.jpg")
def large_photograph(path):
    Image.fromarray(data.coffee()).save(path)


@makes("scan.tif")
def noisy_grey_image(path):
    sv.io.write_image(path, noisy(clean()))


@makes("sigmas.tif")
def map_of_sigma(path):
    sv.io.write_image(path, np.full(clean().shape, 20, np.float32))


@makes("truth.tif")
def clean_grey_image(path):
    sv.io.write_image(path, clean())


@makes("shots", "more", "mnt/shots")
def folder_of_noisy_images(path):
    path.mkdir()
    for seed in range(2):
        sv.io.write_image(path / f"{path.name}{seed}.tif", noisy(clean(), seed))


@makes("cells.ome.tif", "pages.tif")
def tiff_stack(path):
    metadata = {"axes": "ZYX"} if ".ome" in path.suffixes else None
    tifffile.imwrite(path, noisy([clean()] * 5), photometric="minisblack", metadata=metadata)


@makes("mnt/embryo.zarr")
def zarr_stack(path):
    sv.io.write_stack(path, sv.io.Stack(noisy([clean()] * 5), "ZYX", sv.io.Metadata()))


@makes("clip.mp4")
def noisy_video(path):
    write_video(path, noisy([clean(colour=True)] * 5))


@cache
def rig(size=SIZE):
    """Two equal, parallel cameras, whose views serve as rectified and as raw ones."""
    matrix = np.array([[FOCAL_PIXELS, 0, size[0] / 2], [0, FOCAL_PIXELS, size[1] / 2], [0, 0, 1]])
    camera = sv.io.Camera(matrix, np.zeros(4), False, size)
    return sv.io.Rig(camera, camera, np.eye(3), np.array([-BASELINE_MM, 0.0, 0]))


@cache
def views(size=SIZE):
    return photograph(rig(size), [wall(WALL_MM)])


def view_for(path):
    return views()[path.stem in ("right", "im1", "cam1")]


@makes("left.png", "right.png", "left.jpg", "right.jpg")
def one_view(path):
    Image.fromarray(view_for(path)).save(path, quality=95)


@makes("first.png", "second.png")
def moving_frame(path):
    left = 3 if path.stem == "first" else 0
    sv.io.write_image(path, data.gravel()[:64, left : left + 96])


@makes("truth.flo")
def true_flow(path):
    sv.io.write_flow(path, np.full((64, 96, 2), (3, 0)))


@makes("both.png")
def side_by_side_views(path):
    sv.io.write_image(path, np.hstack(views()))


@makes("photo.mpo")
def stereo_photograph(path):
    left, right = map(Image.fromarray, views())
    left.save(path, save_all=True, append_images=[right], quality=95)


@makes("left", "right")
def folder_of_frames(path):
    path.mkdir()
    for frame in range(2):
        sv.io.write_image(path / f"{frame}.png", view_for(path))


@makes("left.mp4", "right.mp4")
def video_of_one_view(path):
    write_video(path, [view_for(path)] * 2)


@makes("disparity.pfm", "disp0GT.pfm")
def disparity_map(path):
    sv.io.write_disparity(path, np.full(SIZE[::-1], DISPARITY_PIXELS, np.float32))


@makes("mask0nocc.png")
def occlusion_mask(path):
    columns = np.indices(SIZE[::-1])[1]
    sv.io.write_image(path, np.where(columns > DISPARITY_PIXELS, 255, 128).astype(np.uint8))


@makes("Motorcycle")
def middlebury_scene(path):
    path.mkdir(parents=True)
    one_view(path / "im0.png")
    one_view(path / "im1.png")
    disparity_map(path / "disp0GT.pfm")
    occlusion_mask(path / "mask0nocc.png")
    width, height = SIZE
    (path / "calib.txt").write_text(
        f"cam0=[{FOCAL_PIXELS} 0 {width / 2}; 0 {FOCAL_PIXELS} {height / 2}; 0 0 1]\n"
        f"doffs=0\nbaseline={BASELINE_MM}\nwidth={width}\nheight={height}\n"
    )


@makes("trainingQ", "MiddEval3/trainingQ")
def middlebury_dataset(path):
    for name in "Adirondack", "Motorcycle":
        middlebury_scene(path / name)


@makes("data_scene_flow/testing")
def kitti_test_scenes(path):
    for folder, view in zip(("image_2", "image_3"), views(), strict=True):
        (path / folder).mkdir(parents=True)
        sv.io.write_image(path / folder / "000000_10.png", view)


@makes("rig.yml")
def opencv_calibration(path):
    sv.io.write_rig(path, rig())


@makes("boards")
def chessboard_pairs(path):
    path.mkdir()
    for number, board in enumerate(boards(rig(), 10)):
        for side, view in zip(("left", "right"), photograph(rig(), [board]), strict=True):
            sv.io.write_image(path / f"{side}{number:02}.png", view)


@makes("zed.mp4")
def zed_video(path):
    write_video(path, [np.hstack(views(ZED_VGA))] * 2)


@makes("SN1234.conf")
def zed_calibration(path):
    lens = f"fx={FOCAL_PIXELS}\nfy={FOCAL_PIXELS}\ncx={ZED_VGA[0] / 2}\ncy={ZED_VGA[1] / 2}\n"
    lenses = "".join(f"[{side}_CAM_VGA]\n{lens}k1=0\nk2=0\n" for side in ("LEFT", "RIGHT"))
    path.write_text(f"{lenses}[STEREO]\nBaseline={BASELINE_MM}\nRX_VGA=0\nCV_VGA=0\nRZ_VGA=0\n")


@makes("MH_01_easy")
def euroc_recording(path):
    for number in range(2):
        camera = path / "mav0" / f"cam{number}"
        (camera / "data").mkdir(parents=True)
        for nanoseconds in 1403636579763555584, 1403636579813555456:
            sv.io.write_image(camera / "data" / f"{nanoseconds}.png", view_for(camera))
        pose = np.eye(4)
        pose[0, 3] = number * BASELINE_MM / 1000
        (camera / "sensor.yaml").write_text(
            f"sensor_type: camera\nT_BS:\n  cols: 4\n  rows: 4\n  data: {pose.ravel().tolist()}\n"
            f"resolution: {list(SIZE)}\ncamera_model: pinhole\n"
            f"intrinsics: {[FOCAL_PIXELS, FOCAL_PIXELS, SIZE[0] / 2, SIZE[1] / 2]}\n"
            "distortion_model: radial-tangential\ndistortion_coefficients: [0, 0, 0, 0]\n"
        )


@makes("strokes.png")
def strokes_on_a_transparent_layer(path):
    layer = np.zeros((*clean().shape, 4), np.uint8)
    layer[5:60, 2:5], layer[30:33, 35:60] = (255, 0, 0, 255), (0, 0, 255, 255)
    Image.fromarray(layer).save(path)


@makes("segmentation.md:softmax.npy")
def small_softmax(path):
    bright = clean(colour=True)[::4, ::4].mean(2) / 255
    np.save(path, np.stack([1 - bright, bright]))

"""Kinds of noise on which a blind estimate is apt to read zero."""

import cv2
import dask.array as da
import numpy as np
import pytest
from skimage import data, transform

import sbp_vision as sv
from sbp_vision.denoising._assumed_noise import assumed_noise
from sbp_vision.denoising._noise.measure import measure_noise
from sbp_vision.denoising._options import DenoiseOptions
from sbp_vision.denoising._regions import Region
from tests.denoising.naive import add_noise, to_bytes


def error_left(noisy, clean):
    """The root mean square error after denoising, as a share of that before."""
    noisy = np.float32(noisy)
    return np.sqrt(np.mean((sv.denoise(noisy) - clean) ** 2) / np.mean((noisy - clean) ** 2))


def measured(image):
    return measure_noise(Region(np.atleast_3d(image), None), "gaussian", None)


@pytest.mark.parametrize(
    ("factor", "kernel"),
    [
        (1.5, cv2.INTER_LINEAR),
        (2, cv2.INTER_CUBIC),
        (3, cv2.INTER_NEAREST),
        (4, cv2.INTER_LANCZOS4),
    ],
)
def test_enlarged_noise_is_found(grey, factor, kernel):
    noisy, clean = (
        cv2.resize(np.float32(part), None, None, factor, factor, kernel)
        for part in (add_noise(grey, 20), grey)
    )
    assert sv.estimate_sigma(noisy) == pytest.approx(np.std(noisy - clean), rel=0.25)
    assert error_left(noisy, clean) < 0.65


def test_one_grain_in_all_channels_is_removed(colour):
    grain = np.random.default_rng(0).normal(0, 15, (*colour.shape[:2], 1))
    assert error_left(to_bytes(colour + grain), colour) < 0.6


def test_a_lamp_does_not_hide_the_noise_of_a_dark_jpeg(colour):
    clean = cv2.circle(np.ascontiguousarray(colour * 0.2 + 10), (60, 40), 20, (255,) * 3, -1)
    stored = cv2.imencode(".jpg", to_bytes(add_noise(clean, 8)), [cv2.IMWRITE_JPEG_QUALITY, 85])[1]
    assert error_left(cv2.imdecode(stored, cv2.IMREAD_COLOR), clean) < 0.65


def test_the_noise_of_filtered_back_projection_is_removed():
    phantom = cv2.resize(data.shepp_logan_phantom(), (160, 160), interpolation=cv2.INTER_AREA)
    sinogram = transform.radon(phantom)
    noise = np.random.default_rng(0).normal(0, 0.4, sinogram.shape) * np.exp(sinogram / 50)
    noisy, clean = (transform.iradon(x, filter_name="hann") for x in (sinogram + noise, sinogram))
    assert error_left(noisy, clean) < 0.6


def test_speckle_is_removed_and_its_mean_kept():
    depth = np.arange(128)[:, None] + 6 * np.sin(np.arange(192) / 30)
    clean = 80 + 70 * (np.abs(depth - 50) < 12) + 40 * (np.abs(depth - 90) < 5)
    fading = np.log(np.random.default_rng(0).exponential(size=clean.shape)) + np.euler_gamma
    noisy = clean + 25 * fading
    assert error_left(noisy, clean) < 0.25
    assert sv.denoise(noisy).mean() == pytest.approx(noisy.mean(), abs=1)


@pytest.mark.parametrize("photons", [0.1, 1])
def test_few_photons_keep_their_light(grey, photons):
    rate = photons * cv2.GaussianBlur(grey / grey.mean(), (0, 0), 2)
    counts = np.float32(np.random.default_rng(0).poisson(rate))
    assert sv.denoise(counts).sum() == pytest.approx(counts.sum(), rel=0.03)
    assert error_left(counts, rate) < 0.3


@pytest.mark.parametrize("plane", ["Y", "U"])
def test_noise_is_found_after_h264(plane):
    av = pytest.importorskip("av", reason="PyAV makes the clip")
    clean = cv2.cvtColor(data.astronaut()[:256, 100:356] // 2 + 20, cv2.COLOR_RGB2YUV_I420)
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.framerate = 256, 256, "yuv420p", 25
    encoder.options = {"crf": "21", "threads": "1"}
    packets = []
    for moment in range(6):
        noise = cv2.GaussianBlur(add_noise(np.zeros(clean.shape), 18, moment), (0, 0), 0.7)
        frame = av.VideoFrame.from_ndarray(to_bytes(clean + noise), "yuv420p")
        frame.pts = moment
        packets += encoder.encode(frame)
    packets += [*encoder.encode(None), None]
    noisy = [frame.to_ndarray() for packet in packets for frame in decoder.decode(packet)][3]
    noisy, clean = (
        part[:256] if plane == "Y" else part[256:320].reshape(128, 128) for part in (noisy, clean)
    )
    assert error_left(noisy, np.float32(clean)) < 0.75


@pytest.mark.parametrize("side", [16, 24, 40])
def test_a_small_image_is_measured(grey, side):
    noisy = add_noise(grey[:side, :side], 20)
    assert sv.estimate_sigma(noisy) == pytest.approx(20, rel=0.25)


@pytest.mark.parametrize("shape", [(200, 300), (700, 1000)], ids=["whole", "in windows"])
def test_noise_that_varies_across_the_frame_is_mapped(shape):
    clean = cv2.resize(np.float32(data.camera()), shape[::-1], interpolation=cv2.INTER_AREA)
    sigma = np.broadcast_to(np.linspace(5, 20, shape[1]), shape)
    noisy = np.float32(np.random.default_rng(0).normal(clean, sigma))
    noise = measured(noisy)
    found = noise.sigma * noise.local_factors(noise.scale.levels(noisy[None]))[0]
    assert np.median(np.abs(np.log(found / sigma))) < 0.15


def test_every_tile_of_a_dask_array_gets_its_part_of_the_map():
    noisy = np.random.default_rng(0).normal(0, np.linspace(5, 20, 2400), (256, 2400)).astype("f4")
    assert measured(noisy).level_map is not None
    lazy = sv.denoise(da.from_array(noisy, (256, 700))).compute()
    np.testing.assert_allclose(lazy, sv.denoise(noisy), atol=1e-3)
    assert lazy[:, -200:].std() < 2


def test_even_noise_gets_no_map(grey, colour):
    assert all(measured(add_noise(image, 15)).level_map is None for image in (grey, colour))


def test_plain_noise_is_found_even_if_the_network_fails(monkeypatch, grey):
    from sbp_vision.denoising._noise import estimate

    monkeypatch.setattr(estimate, "_by_network", lambda *_: estimate.NoiseEstimate(0.0))
    noise = measured(add_noise(grey, 30))
    assert noise.sigma == noise.cross_check == pytest.approx(30, rel=0.07)
    assert measured(grey).sigma == 0


@pytest.mark.parametrize("kernel", [cv2.INTER_NEAREST, cv2.INTER_CUBIC])
def test_noise_wider_than_a_block_is_found_and_a_clean_image_left(grey, kernel):
    noisy, clean = (
        cv2.resize(np.float32(part[:64, :64]), None, None, 10, 10, kernel)
        for part in (add_noise(grey, 20), grey)
    )
    assert sv.estimate_sigma(noisy) == pytest.approx(np.std(noisy - clean), rel=0.3)
    assert sv.estimate_sigma(clean) < 3


def test_a_grey_scene_of_high_contrast_has_colour_noise_after_jpeg():
    clean = np.full((128, 192, 3), 20.0)
    clean[:, 96:] = 235
    stored = cv2.imencode(".jpg", to_bytes(add_noise(clean, 20)), [cv2.IMWRITE_JPEG_QUALITY, 60])[1]
    noisy = cv2.imdecode(stored, cv2.IMREAD_COLOR)
    assert measured(noisy).tint is None
    assert np.ptp(sv.denoise(noisy), axis=2).mean() < 0.5 * np.ptp(noisy, axis=2).mean()
    assert measured(noisy[..., [1, 1, 1]]).tint is not None


@pytest.mark.parametrize("level", [40, 400])
def test_zeros_around_a_brain_do_not_add_to_rician_noise(level):
    rng, inside = np.random.default_rng(0), np.hypot(*np.mgrid[-32:32, -40:40]) < 26
    noisy = np.hypot(rng.normal(level, 15, inside.shape), rng.normal(0, 15, inside.shape)) * inside
    options = DenoiseOptions("guided", sv.BP(), "fast", "rician", None, False, 2**30, 1)
    noise = assumed_noise(Region(noisy[..., None], None), options)
    assert noise.sigma == pytest.approx(15, rel=0.1)
    assert np.median(sv.denoise(noisy, noise="rician")[~inside]) == 0

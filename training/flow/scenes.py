"""Pairs with ground-truth flow: a camera moves through a rendered scene, with cut-outs in front."""

from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

import sbp_vision as sv
from training.stereo.pairs.randomness import Random, log_uniform, waves
from training.stereo.pairs.rendering import HEIGHT, WIDTH, _light, _view
from training.stereo.pairs.textures import BLOTCHES, make_textures
from training.stereo.pairs.worlds import make_world, turned

PHOTOGRAPHS = "denoise/TrainColour"

_SHAPE = HEIGHT, WIDTH
_PIXELS = np.dstack(list(np.indices(_SHAPE, np.float32)[::-1]))  # x and y
_MIDDLE = np.array([WIDTH - 1, HEIGHT - 1]) / 2
_SMALL_MOTION, _LARGE_MOTION = (2, 14), (20, 90)  # pixels, for the nearest things


class FlowPair(NamedTuple):
    first: np.ndarray
    second: np.ndarray
    flow: np.ndarray
    visible: np.ndarray  # whether the second frame shows the first one's pixel


def make_pairs(data: Path, seeds: range) -> list[FlowPair]:
    """Return a pair for each seed: small motions for the even ones, and large for the odd."""
    files = sorted((data / PHOTOGRAPHS).glob("*.png"))
    photographs = [sv.io.read_image(path)[..., :3] for path in files]
    textures, pairs = make_textures(photographs), []
    textures[BLOTCHES[1]] = 0  # the renderer's shadows, which would move with the camera
    for seed in seeds:
        random = np.random.default_rng(seed)
        motion = log_uniform(random, *(_LARGE_MOTION if seed % 2 else _SMALL_MOTION))
        pair = _rendered(textures, motion, random)
        for _ in range(random.choice([0, 0, 1, 3])):
            pair = _with_cut_out(pair, photographs[random.integers(len(files))], motion, random)
        pairs.append(_photographed(pair, random))
    return pairs


def _rendered(textures: np.ndarray, motion: float, random: Random) -> FlowPair:
    while True:
        world = make_world(random)
        light = _light(world, random)
        first, nearness = _view(world, 0, 0, light, textures)
        near, usual = np.quantile(nearness[::4, ::4], (0.99, 0.5))
        if near < (0.5 if world.is_outdoors else 1) and usual < 0.85 * near:
            break
    focal = world.focal * WIDTH
    heading = random.normal(0, (0.3, 0.1, 2) if world.is_outdoors else (1, 0.5, 0.7))
    speed = np.hypot(*heading[:2]) * focal + abs(heading[2]) * WIDTH / 3  # pixels, at 1 metre
    step = heading * min(1.5 * motion / speed, 0.3 / (abs(heading[2]) + 1e-9)) / near
    turn = turned(*random.normal(0, (0.15 / focal, 0.3 / focal, 0.4 / WIDTH)) * motion)
    moved = world._replace(eye=world.eye + world.axes @ step, axes=world.axes @ turn)
    second, other = _view(moved, 0, 0, light, textures)
    points = np.dstack([(_PIXELS - _MIDDLE) / focal, np.ones(_SHAPE)]) / nearness[..., None]
    points = (points - step) @ turn
    ends = (points[..., :2] / points[..., 2:] * focal + _MIDDLE).astype(np.float32)
    visible = abs(cv2.remap(other, ends, None, cv2.INTER_NEAREST) * points[..., 2] - 1) < 0.03
    white = np.quantile(first[::4, ::4], random.uniform(0.9, 1)) * random.uniform(1, 1.7)
    first, second = (255 * (view / np.float32(white)) ** 0.55 for view in (first, second))
    return FlowPair(first, second, ends - _PIXELS, visible)


def _with_cut_out(pair: FlowPair, image: np.ndarray, motion: float, random: Random) -> FlowPair:
    """Lay a blob of a photograph over both frames, with an affine motion of its own."""
    image = cv2.resize(image, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA).astype(np.float32)
    centre, radius = random.uniform(0.1, 0.9, 2) * (WIDTH, HEIGHT), log_uniform(random, 15, 80)
    outline = np.linalg.norm(_PIXELS - centre, axis=2) / radius
    outline += 0.35 * waves(_SHAPE, radius / 1.5, random)
    alpha = ((1 - outline) * radius + 0.5).clip(0, 1).astype(np.float32)
    linear = np.eye(2) + random.normal(0, min(0.002 * motion, 0.08), (2, 2))
    affine = np.c_[linear, centre - linear @ centre + random.normal(0, 0.6 * motion, 2)]
    later, cover = (
        cv2.warpAffine(layer, affine, (WIDTH, HEIGHT), flags=method)
        for layer, method in ((image, cv2.INTER_CUBIC), (alpha, cv2.INTER_LINEAR))
    )
    own = (_PIXELS @ affine[:, :2].T + affine[:, 2]).astype(np.float32)
    is_hidden = cv2.remap(cover, _PIXELS + pair.flow, None, cv2.INTER_NEAREST) > 0.5
    is_inside = ((own >= 0) & (own <= 2 * _MIDDLE)).all(2)
    return FlowPair(
        pair.first + alpha[..., None] * (image - pair.first),
        pair.second + cover[..., None] * (later - pair.second),
        np.where(alpha[..., None] > 0.5, own - _PIXELS, pair.flow),
        np.where(alpha > 0.5, is_inside, pair.visible & ~is_hidden),
    )


def _photographed(pair: FlowPair, random: Random) -> FlowPair:
    """Return the pair in bytes, with a camera's blur, change of exposure and noise."""
    noise = random.uniform(2, 6) if random.random() < 0.15 else log_uniform(random, 0.3, 1.6)
    blur, mismatch = random.choice([0.1, 0.1, 0.5, 0.9]), random.choice([0.005, 0.02, 0.06, 0.12])
    is_grey, frames = random.random() < 0.2, []
    for frame in pair.first, pair.second:
        frame = cv2.GaussianBlur(frame.clip(0, None), (0, 0), blur + abs(random.normal(0, 0.2)))
        frame = frame.mean(2, keepdims=True) if is_grey else frame
        gain, gamma = np.exp(random.normal(0, mismatch, 2))
        light = 255 * gain * (1 + waves(_SHAPE, 150, random) * mismatch / 6)
        frame = (frame / 255) ** gamma * light[..., None]
        frame += random.standard_normal(frame.shape) * noise * np.sqrt(0.5 + frame / 200)
        frames.append(np.rint(frame).clip(0, 255).astype(np.uint8).repeat(3 if is_grey else 1, 2))
    return pair._replace(first=frames[0], second=frames[1])

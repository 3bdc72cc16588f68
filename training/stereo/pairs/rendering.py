"""Cast rays through a made-up world, for two views and their true disparities."""

from typing import Any

import cv2
import numpy as np
from numba import njit

from benchmarks._stereo_scenes import Pair
from training.stereo.pairs.randomness import Random, log_uniform
from training.stereo.pairs.textures import BLOTCHES, PHOTOGRAPHS, SIDE, STEPS
from training.stereo.pairs.worlds import BALL, BOX, PAINT, ROD, World, make_world

HEIGHT, WIDTH = 352, 480
_RAYS = 2  # along each side of a pixel
_FARTHEST = 1e4
_HORIZON = 200  # metres; only the sky is farther
_BLOTCH = BLOTCHES[0]

#: A solid as a camera sees it: `to_own` takes a ray to where the solid is a unit cube, ball or rod.
_SEEN = np.dtype(
    [
        ("form", "i4"),
        ("to_own", "f4", (3, 3)),
        ("eye", "f4", 3),
        ("radii", "f4", 3),
        ("window", "i4", 4),  # the first and last column and row of the rays that may meet it
        *PAINT.descr,
    ]
)
_LIGHT = np.dtype([("towards", "f4", 3), ("ambient", "f4"), ("shade", "f4"), ("mirrored", "i4")])
_CORNERS = np.array(list(np.ndindex(2, 2, 2))) * 2.0 - 1

_compiled = njit(fastmath=True, error_model="numpy")


def render(textures: np.ndarray, random: Random) -> Pair:
    """Return a noiseless pair in floats, with the ground truth at every pixel."""
    while True:
        world = make_world(random)
        light = _light(world, random)
        left, nearness = _view(world, 0, 0, light, textures)
        near, usual = np.quantile(nearness[::4, ::4], (0.999, 0.5))
        if (
            near < (0.5 if world.is_outdoors else 1) and usual < 0.85 * near
        ):  # nothing is in the way
            break
    # As in many rigs, the right view may be cropped so that the far wall has less disparity.
    cropped = 0 if world.is_outdoors else nearness.min() * random.uniform(0, 0.9)
    gain = log_uniform(random, 28 if world.is_outdoors else 12, 90) / (near - cropped)
    gain = min(gain, 0.25 * WIDTH * world.focal / near)
    if random.random() < 0.05:  # the light changes between two shots
        light = _light(world, random)
    right, other = _view(world, gain / (world.focal * WIDTH), gain * cropped, light, textures)
    truth, other = ((each - np.float32(cropped)) * np.float32(gain) for each in (nearness, other))
    y, x = np.indices(truth.shape, np.float32)
    seen = abs(cv2.remap(other, x - truth, y, cv2.INTER_NEAREST) - truth) < 1
    largest = int((near - cropped) * gain * random.uniform(1, 1.3)) + 2
    truth[truth > largest] = np.inf
    masks = {"nonocc": seen & (x >= truth), "all": np.isfinite(truth)}
    masks["sky"] = nearness < 1 / _HORIZON
    lit = left[HEIGHT // 3 * world.is_outdoors :: 4, ::4]  # a camera lets the sky burn out
    white = np.quantile(lit, random.uniform(0.9, 1)) * random.uniform(1, 1.7)
    left, right = (255 * (view / np.float32(white)) ** 0.55 for view in (left, right))
    return Pair("street" if world.is_outdoors else "room", left, right, truth, masks, largest)


def _light(world: World, random: Random) -> np.ndarray:
    towards = random.normal((0, 1, -0.6), 0.5) @ world.axes
    shade = random.uniform(0, 1) * (random.random() < (0.6 if world.is_outdoors else 0.3))
    light = towards / np.linalg.norm(towards), random.uniform(0.2, 0.8), shade
    return np.array([(*light, random.choice(PHOTOGRAPHS))], _LIGHT)


def _view(
    world: World, baseline: float, crop: float, light: np.ndarray, textures: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the light that reaches a camera `baseline` to the right, and 1 / depth."""
    focal, size = world.focal * WIDTH * _RAYS, np.array([WIDTH, HEIGHT]) * _RAYS
    middle = size / 2 + (crop * _RAYS, 0)
    solids = np.zeros(len(world.solids), _SEEN)
    for row, (form, centre, radii, axes, paint) in enumerate(world.solids):
        centre, axes = (centre - world.eye) @ world.axes - (baseline, 0, 0), world.axes.T @ axes
        corners, to_own = centre + _CORNERS * radii @ axes.T, axes.T / radii[:, None]
        window = 0, 0, *size
        if corners[:, 2].min() > 0.01:
            places = (corners[:, :2] / corners[:, 2:] * focal + middle).clip(0, size)
            window = *places.min(0), *np.ceil(places.max(0))
        solids[row] = form, to_own, -to_own @ centre, radii, window, *paint.item()
    depth = np.full(size[::-1], _FARTHEST, np.float32)
    owners, image = np.zeros(depth.shape, np.int32), np.empty((*depth.shape, 3), np.float32)
    camera = focal, *(middle - 0.5)
    _find_nearest(solids, camera, textures, depth, owners)
    _shade(solids, camera, textures, light[0], baseline, depth, owners, image)
    rays = np.stack([1 / depth[y::_RAYS, x::_RAYS] for y, x in np.ndindex(_RAYS, _RAYS)])
    nearness = np.where(np.ptp(rays, 0) < 0.01 * rays.max(), rays.mean(0), rays[0])
    return cv2.resize(image, (WIDTH, HEIGHT), interpolation=cv2.INTER_AREA), nearness


@_compiled
def _find_nearest(
    solids: np.ndarray, camera: Any, textures: np.ndarray, depth: np.ndarray, owners: np.ndarray
) -> None:
    focal, middle_x, middle_y = camera
    for index, solid in enumerate(solids):
        left, top, right, bottom = solid.window
        for y in range(top, bottom):
            for x in range(left, right):
                ray = _own_ray(solid, (x - middle_x) / focal, (y - middle_y) / focal)
                distance = _entry(solid, ray)
                if not 0 < distance < depth[y, x]:
                    continue
                if solid.holes > -5:
                    u, v, _ = _surface(solid, ray, distance)
                    scale = 2 * solid.density
                    if _texel(textures, _BLOTCH, u * scale, v * scale, 1.0)[0] < solid.holes:
                        continue
                depth[y, x], owners[y, x] = distance, index


@_compiled
def _own_ray(solid: Any, x: float, y: float) -> Any:
    m = solid.to_own
    return (
        m[0, 0] * x + m[0, 1] * y + m[0, 2],
        m[1, 0] * x + m[1, 1] * y + m[1, 2],
        m[2, 0] * x + m[2, 1] * y + m[2, 2],
    )


@_compiled
def _entry(solid: Any, ray: Any) -> float:
    """Return the depth at which a ray enters a solid, or a negative one if it misses."""
    first, last, a, b, c = -_FARTHEST, _FARTHEST, 0.0, 0.0, -1.0
    for axis in range(3):
        start, step = solid.eye[axis], ray[axis] + 1e-12
        if solid.form == BOX or (solid.form == ROD and axis == 1):
            middle, half = -start / step, abs(1 / step)
            first, last = max(first, middle - half), min(last, middle + half)
        else:
            a, b, c = a + step * step, b + step * start, c + start * start
    if solid.form != BOX:
        if b * b <= a * c:
            return -1.0
        root = np.sqrt(b * b - a * c)
        first, last = max(first, (-b - root) / a), min(last, (root - b) / a)
    return first if first < last else -1.0


@_compiled
def _surface(solid: Any, ray: Any, distance: float) -> Any:
    """Return a point's place on the texture in metres, and its normal in the solid's own frame."""
    eye, radii = solid.eye, solid.radii
    x, y, z = eye[0] + ray[0] * distance, eye[1] + ray[1] * distance, eye[2] + ray[2] * distance
    flat = solid.form == BOX
    if abs(y) > (0.9999 if solid.form == ROD else max(abs(x), abs(z))):
        return x * radii[0], z * radii[2], (x, y, z) if solid.form == BALL else (0.0, y, 0.0)
    rise = y if solid.form == BALL else 0.0
    if abs(x) > abs(z):
        return z * radii[2], y * radii[1], (x, rise, 0.0 if flat else z)
    return x * radii[0], y * radii[1], (0.0 if flat else x, rise, z)


@_compiled
def _texel(textures: np.ndarray, index: int, u: float, v: float, footprint: float) -> Any:
    """Interpolate a texture that repeats as in mirrors, blurred to suit a pixel's footprint."""
    u, v = (
        abs((u + 1e5) % (2 * SIDE - 4) - (SIDE - 2)),
        abs((v + 1e5) % (2 * SIDE - 4) - (SIDE - 2)),
    )
    level = min(np.log2(max(footprint * 0.7, 1.0)), textures.shape[1] - 1.001)
    red = green = blue = 0.0
    for k in range(int(level), int(level) + 1 + (level > 0)):
        for y in range(int(v), int(v) + 2):
            for x in range(int(u), int(u) + 2):
                share = (1 - abs(k - level)) * (1 - abs(y - v)) * (1 - abs(x - u)) / STEPS
                red += share * textures[index, k, y, x, 0]
                green += share * textures[index, k, y, x, 1]
                blue += share * textures[index, k, y, x, 2]
    return red, green, blue


@_compiled
def _shade(
    solids: np.ndarray,
    camera: Any,
    textures: np.ndarray,
    light: Any,
    baseline: float,
    depth: np.ndarray,
    owners: np.ndarray,
    image: np.ndarray,
) -> None:
    focal, middle_x, middle_y = camera
    for row, column in np.ndindex(depth.shape):
        solid, z = solids[owners[row, column]], depth[row, column]
        x, y = (column - middle_x) / focal, (row - middle_y) / focal
        u, v, (a, b, c) = _surface(solid, _own_ray(solid, x, y), z)
        m, sun = solid.to_own, light.towards
        nx = m[0, 0] * a + m[1, 0] * b + m[2, 0] * c
        ny = m[0, 1] * a + m[1, 1] * b + m[2, 1] * c
        nz = m[0, 2] * a + m[1, 2] * b + m[2, 2] * c
        length = np.sqrt(nx * nx + ny * ny + nz * nz) + 1e-20
        nx, ny, nz = nx / length, ny / length, nz / length
        facing = -(nx * x + ny * y + nz)
        footprint = _RAYS * z / focal / np.sqrt(abs(facing) + 0.02) * solid.density
        u, v = u * solid.density + 97 * owners[row, column], v * solid.density
        detail = _texel(textures, solid.texture, u, v, footprint)
        grain = _texel(textures, 0, 1.3 * v, 1.3 * u, 1.3 * footprint)[0] * solid.grain

        # Light falls through a blotchy screen, which throws shadows and varies across a wall.
        across, along = x * z + baseline - y * z * sun[0], z - y * z * sun[2] + 0.4 * y * z
        screen = _texel(textures, _BLOTCH + 1, 14 * across, 14 * along, 5.0)[0]
        direct = max(nx * sun[0] + ny * sun[1] + nz * sun[2], 0)
        direct *= 1 - light.shade * min(max(6 * screen * light.shade, 0), 1)
        lit = (light.ambient * (1 - 0.3 * ny) + direct) * (1 + 0.06 * screen)
        if solid.glows:
            lit = 1.0
        mirrored, gloss = (0.0, 0.0, 0.0), 0.0
        if solid.gloss:
            rx, ry, rz = x + 2 * facing * nx, y + 2 * facing * ny, 1 + 2 * facing * nz
            mirrored = _texel(textures, light.mirrored, 150 * np.arctan2(rx, rz), 150 * ry, 3.0)
            gloss = solid.gloss * (1 + 3 * max(1 - facing, 0) ** 3)
        for channel in range(3):
            value = solid.colour[channel] * np.exp(solid.contrast * detail[channel] + grain) * lit
            image[row, column, channel] = value + (
                gloss * np.exp(mirrored[channel]) if gloss else 0
            )

"""Made-up rooms and streets, built of boxes, balls and rods. Units are metres, and y points up."""

from typing import Any, NamedTuple

import cv2
import numpy as np

from training.stereo.pairs.randomness import Random, log_uniform
from training.stereo.pairs.textures import BLOTCHES, GRAINS, PATTERNS, PHOTOGRAPHS

BOX, BALL, ROD = range(3)

PAINT = np.dtype(
    [
        ("colour", "f4", 3),
        ("texture", "i4"),
        ("contrast", "f4"),
        ("density", "f4"),  # texels to a metre
        ("grain", "f4"),  # the contrast of the finest detail
        ("gloss", "f4"),
        ("holes", "f4"),  # there is one wherever a blotchy texture lies below this
        ("glows", "?"),  # whether it takes no light and no shadow, like the sky
    ]
)
_WHOLE = -9.0


class Solid(NamedTuple):
    form: int
    centre: np.ndarray
    radii: np.ndarray
    axes: np.ndarray  # its own, as columns
    paint: Any


class World(NamedTuple):
    solids: list[Solid]
    eye: np.ndarray
    axes: np.ndarray  # of the camera, as columns: right, down and ahead
    focal: float  # in widths of the frame
    is_outdoors: bool


def turned(about_x: float = 0, about_y: float = 0, about_z: float = 0) -> np.ndarray:
    return cv2.Rodrigues(np.array([about_x, about_y, about_z], float))[0]


def make_world(random: Random) -> World:
    is_outdoors = random.random() < 0.36
    focal = log_uniform(random, 0.7, 1.4) if is_outdoors else log_uniform(random, 0.8, 1.8)
    reach = 14.0 if is_outdoors else random.uniform(2.2, 5.5)
    height = random.uniform(1.1, 1.8) if is_outdoors else random.uniform(0.7, 1.7)
    if not is_outdoors and random.random() < 0.15:  # a robot on the floor
        height = random.uniform(0.35, 0.7)
    builder = _Builder(random, 480 * focal / reach)
    if is_outdoors:
        builder.street(focal)
        pitch = random.normal(0.04, 0.05)
    else:
        builder.room(reach, focal)
        pitch = (height - random.uniform(0.3, 1.3)) / (0.8 * reach)
    axes = turned(pitch) @ turned(about_z=random.normal(0, 0.03)) * (1, -1, 1)
    return World(builder.solids, np.array([0, height, 0]), axes, focal, is_outdoors)


class _Builder:
    """Adds things to `solids`, each in its own frame, whose origin is at its foot."""

    def __init__(self, random: Random, density: float) -> None:
        self.random, self.density = random, density  # pixels to a metre, at the usual distance
        self.solids: list[Solid] = []
        self.origin, self.axes = np.zeros(3), np.eye(3)
        self.palette = [self.colour() for _ in range(3)]  # so that neighbours often look alike

    def colour(self) -> np.ndarray:
        tint = np.exp(self.random.normal(0, self.random.choice([0.04, 0.15, 0.7]), 3))
        return (log_uniform(self.random, 0.2, 1) ** 1.5 * tint).clip(0.02, 1)

    def paint(self, blank: float = 0.3, gloss: float = 0, holes: float = _WHOLE) -> Any:
        """Return a paint, which has next to no texture with the chance `blank`."""
        random = self.random
        colour = self.palette[random.integers(3)] if random.random() < 0.35 else self.colour()
        kind = (GRAINS, PATTERNS, PHOTOGRAPHS)[random.choice(3, p=[0.35, 0.25, 0.4])]
        contrast, grain = log_uniform(random, 0.06, 0.9), log_uniform(random, 0.006, 0.1)
        if random.random() < blank:
            kind = GRAINS if random.random() < 0.7 else BLOTCHES
            contrast, grain = log_uniform(random, 0.002, 0.03), log_uniform(random, 0.002, 0.025)
        if not gloss and random.random() < 0.15:
            gloss = log_uniform(random, 0.005, 0.06)
        density = self.density * log_uniform(random, 0.6, 2)
        return np.array(
            (colour, random.choice(kind), contrast, density, grain, gloss, holes, False), PAINT
        )

    def faint(self, chance: float) -> Any:
        """Return a paint, which with some `chance` has the weak texture of asphalt or carpet."""
        random, paint = self.random, self.paint(0.1)
        if random.random() < chance:
            paint["texture"] = random.choice(GRAINS if random.random() < 0.7 else BLOTCHES)
            paint["contrast"] = log_uniform(random, 0.008, 0.08)
            paint["grain"] = log_uniform(random, 0.008, 0.06)
            paint["density"] *= random.uniform(1, 3)
        return paint

    def sky(self) -> Any:
        """Return the paint of a sky, which is mostly blank and often brighter than white."""
        random, paint = self.random, self.paint(1)
        paint["colour"] = log_uniform(random, 0.5, 2.5) * random.uniform((0.6, 0.8, 1), 1)
        paint["texture"], paint["glows"] = random.choice(BLOTCHES), True
        paint["contrast"] = random.choice([0, 0, 0.02, 0.2])
        paint["density"], paint["grain"], paint["gloss"] = random.uniform(0.2, 1), 0, 0
        return paint

    def lanes(self) -> None:
        """Paint solid and dashed lines on the road."""
        random, paint = self.random, self.paint(1)
        paint["colour"] = random.uniform(0.6, 1)
        for x in random.uniform(-7, 7, random.integers(5)):
            length = random.choice([1, 1.5, 40])
            for z in np.arange(random.uniform(2, 8), 50, 5 * length):
                self.add(BOX, (x, 0, z + length), (0.07, 0.003, length), paint)

    def add(self, form: int, centre: Any, radii: Any, paint: Any, tilt: Any = (0, 0, 0)) -> None:
        place, axes = self.origin + self.axes @ centre, self.axes @ turned(*tilt)
        self.solids.append(Solid(form, place, np.array(radii, float), axes, paint))

    def move(self, x: float, z: float, turn: float) -> None:
        self.origin, self.axes = np.array([x, 0, z]), turned(about_y=turn)

    def room(self, reach: float, focal: float) -> None:
        random = self.random
        turn, wall = random.normal(0, 0.5), self.paint(0.65)
        self.move(0, reach, turn)
        self.add(BOX, (0, -1, 0), (30, 1, 30), self.faint(0.35))
        self.add(BOX, (0, 0, 1), (30, 30, 1), wall)
        if random.random() < 0.4:
            self.add(BOX, (0, random.uniform(3.1, 3.6), 0), (30, 1, 30), self.paint(0.8))
        for side in -1, 1:
            x = side * max(random.uniform(0.1, 0.7) * reach, side * np.sin(turn) * reach + 0.9)
            if random.random() < 0.5 or side * turn < -0.4:
                self.add(BOX, (x + side, 0, 0), (1, 30, 30), wall if side > 0 else self.paint(0.6))
        for _ in range(random.integers(7)):  # images, doors, ledges and pipes
            radii = *(log_uniform(random, 0.02, 0.9) for _ in "xy"), log_uniform(random, 0.003, 0.1)
            self.add(BOX, (random.normal(0, 1), random.uniform(0, 2), 0), radii, self.paint())
        things = self.table, self.shelves, self.heap, self.figure, self.plant, self.railing
        for _ in range(int(log_uniform(random, 3, 14))):
            z = reach * random.uniform(0.55, 0.97)
            angle = turn if random.random() < 0.5 else random.uniform(-1.5, 1.5)
            self.move(random.uniform(-0.6, 0.6) * z / focal, z, angle)
            things[random.choice(6, p=[0.25, 0.17, 0.2, 0.2, 0.1, 0.08])](min(reach / 3.5, 1))

    def street(self, focal: float) -> None:
        random = self.random
        turn = random.normal(0, 0.2)
        self.move(0, 0, turn)
        self.add(BOX, (0, -1, 0), (400, 1, 400), self.faint(0.55))
        self.add(BOX, (0, 0, 250), (900, 900, 1), self.sky())
        self.lanes()
        for _ in range(random.integers(2, 10)):  # houses and kerbs
            width, height = random.uniform(2, 6), random.choice([0.12, 2, 4, 8, 14])
            x = random.choice([-1, 1]) * (width + random.uniform(2.5, 9))
            radii = width, height, random.uniform(3, 15)
            self.add(BOX, (x, 0, random.uniform(8, 60)), radii, self.paint(0.2))
        things = self.car, self.plant, self.railing, self.figure, self.heap
        for _ in range(random.integers(6, 22)):
            z, kind = log_uniform(random, 6.5, 40), random.choice(5, p=[0.35, 0.3, 0.2, 0.1, 0.05])
            angle = turn + random.choice([0, 0, np.pi / 2, random.uniform(0, np.pi)])
            self.move(random.uniform(-0.6, 0.6) * z / focal, z, angle)
            things[kind](random.uniform(1.3, 4) if kind in (1, 2) else 1)

    def clutter(self, height: float, width: float, depth: float, size: float, most: int) -> None:
        """Stand small things on a surface."""
        random = self.random
        for _ in range(random.integers(most + 1)):
            radii = [size * log_uniform(random, 0.15, 1) for _ in "xyz"]
            centre = random.uniform(-width, width), height + radii[1], random.uniform(-depth, depth)
            tilt = random.normal(0, (0.1, 1, 0.1))
            self.add(random.choice([BOX, BOX, BALL, ROD]), centre, radii, self.paint(), tilt)

    def table(self, size: float) -> None:
        """Add a table, or with a back to it a chair."""
        random, paint = self.random, self.paint(0.45)
        width, height, depth = random.uniform((0.2, 0.35, 0.18), (0.7, 0.9, 0.4)) * size
        leg = log_uniform(random, 0.008, 0.035)
        self.add(BOX, (0, height, 0), (width, leg, depth), paint)
        for x, z in (-1, -1), (-1, 1), (1, -1), (1, 1):
            self.add(BOX, (x * width, height / 2, z * depth), (leg, height / 2, leg), paint)
        if random.random() < 0.4:
            self.add(BOX, (0, 1.9 * height, depth), (width, 2 * leg, leg), paint)
            for x in np.linspace(-width, width, random.integers(2, 8)):
                self.add(BOX, (x, 1.45 * height, depth), (leg, 0.45 * height, leg), paint)
        self.clutter(height, width, depth, 0.2 * size, 9)

    def shelves(self, size: float) -> None:
        random, paint = self.random, self.paint(0.45)
        width, height, depth = random.uniform((0.25, 0.7, 0.1), (0.9, 2.2, 0.22)) * size
        for x in (-width, width)[: random.integers(3)]:
            self.add(BOX, (x, height / 2, 0), (0.012, height / 2, depth), paint)
        if random.random() < 0.5:
            self.add(BOX, (0, height / 2, depth), (width, height / 2, 0.01), paint)
        for y in np.arange(height, 0, -random.uniform(0.25, 0.5) * size):
            self.add(BOX, (0, y, 0), (width, 0.012, depth), paint)
            self.clutter(y, width, depth / 2, 0.15 * size, 9)

    def heap(self, size: float) -> None:
        random, height = self.random, 0.0
        for _ in range(random.integers(1, 5)):
            radii = random.uniform(0.08, 0.4, 3) * size
            centre = random.normal(0, 0.1), height + radii[1], random.normal(0, 0.1)
            tilt = random.normal(0, (0.08, 0.6, 0.08))
            self.add(random.choice([BOX, BOX, ROD]), centre, radii, self.paint(0.4), tilt)
            height += 2 * radii[1]
        self.clutter(0, 0.7 * size, 0.4 * size, 0.2 * size, 8)

    def figure(self, size: float) -> None:
        """Add lumps that run into each other, like a body, a cushion or folded cloth."""
        random, paint = self.random, self.paint()
        spread = random.uniform((0.05, 0.15, 0.04), (0.25, 0.4, 0.12)) * size
        for _ in range(random.integers(3, 22)):
            paint = self.paint() if random.random() < 0.15 else paint
            radii = [size * log_uniform(random, 0.04, 0.35) for _ in "xyz"]
            centre = random.normal((0, 2 * spread[1], 0), spread)
            self.add(BALL, centre, radii, paint, random.normal(0, 0.6, 3))

    def plant(self, size: float) -> None:
        random, bark = self.random, self.paint(0.1)
        height, leaves = (
            random.uniform(0.1, 1.3) * size,
            self.paint(0.1, 0, random.uniform(-0.8, 0.7)),
        )
        trunk = log_uniform(random, 0.01, 0.07) * size
        self.add(ROD, (0, height / 2, 0), (trunk, height / 2, trunk), bark)
        for _ in range(random.integers(2, 8)):
            centre = random.normal((0, height, 0), 0.2 * size)
            self.add(
                BALL, centre, random.uniform(0.1, 0.35, 3) * size, leaves, random.normal(0, 1, 3)
            )
            self.add(
                ROD, centre, (trunk / 3, 0.4 * size, trunk / 3), bark, random.normal(0, 0.7, 3)
            )

    def railing(self, size: float) -> None:
        """Add a pole, perhaps with a sign, or a fence."""
        random, paint = self.random, self.paint(0.4)
        height, bar = random.uniform(0.4, 1.6) * size, log_uniform(random, 0.006, 0.025) * size
        places = np.arange(random.choice([1, 1, 3, 9])) * log_uniform(random, 0.07, 0.5) * size
        for x in places:
            self.add(ROD, (x, height / 2, 0), (bar, height / 2, bar), paint)
        for y in random.uniform(0.3, 1, random.integers(4)) * height:
            self.add(BOX, (places[-1] / 2, y, 0), (places[-1] / 2 + bar, bar, bar), paint)
        if random.random() < 0.3:
            self.add(BOX, (0, height, 0), (0.12 * size, 0.12 * size, bar), self.paint())

    def car(self, size: float) -> None:
        """Add a lacquered body with glass, which show little but what they reflect."""
        random = self.random
        body, glass = (self.paint(1, log_uniform(random, 0.02, 0.16)) for _ in range(2))
        glass["colour"] *= 0.2
        width, height, length = random.uniform((0.8, 0.3, 1.8), (1, 0.45, 2.4)) * size
        waist, lying = 0.25 + 2 * height, (0, 0, np.pi / 2)
        self.add(BOX, (0, 0.25 + height, 0), (width, 0.8 * height, 0.85 * length), body)
        self.add(BALL, (0, 0.35 + height, 0), (1.12 * width, 1.15 * height, 1.1 * length), body)
        self.add(BALL, (0, waist - 0.1, 0), (width, 0.75, 0.7 * length), glass)
        self.add(BALL, (0, waist + 0.45, 0), (0.75 * width, 0.22, 0.45 * length), body)
        for x, z in (-1, -1), (-1, 1), (1, -1), (1, 1):
            self.add(
                ROD, (x * width, 0.32, 0.6 * z * length), (0.32, 0.1, 0.32), self.paint(0), lying
            )
            lamp = 0.7 * x * width, waist - 0.3, 0.87 * z * length
            self.add(BOX, lamp, (0.17, 0.07, 0.1), self.paint())
            pillar = 0.8 * x * width, waist + 0.2, 0.37 * z * length
            self.add(ROD, pillar, (0.05, 0.4, 0.05), body, (-0.6 * z, 0, 0.35 * x))

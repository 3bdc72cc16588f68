"""The textures of the made-up scenes: photographs, grains and patterns."""

import cv2
import numpy as np

from training.stereo.pairs.randomness import Random, log_uniform, waves

SIDE = 384
#: A texture is the logarithm of an albedo, in this many steps to its standard deviation.
STEPS = 32
#: The numbers of each kind of texture; the first grain is also every surface's finest detail.
GRAINS, BLOTCHES, PATTERNS, PHOTOGRAPHS = range(16), range(16, 22), range(22, 42), range(42, 96)

_BLURS = 1.0, 2.2, 4.5, 9.0  # texels; each level after the first serves twice the distance


def make_textures(photographs: list[np.ndarray]) -> np.ndarray:
    """Return int8 ``[textures, levels of blur, SIDE, SIDE, 3]``."""
    random, shape = np.random.default_rng(0), (SIDE, SIDE)
    images = [waves(shape, 1.5, random) + waves(shape, 4, random) / 2]
    images += [_grain(random) for _ in GRAINS[1:]]
    images += [waves(shape, 24, random) + waves(shape, 6, random) * 0.4 for _ in BLOTCHES]
    images += [_pattern(random) for _ in PATTERNS]
    for index in range(len(PHOTOGRAPHS)):
        photograph = photographs[index % len(photographs)].astype(np.float32)
        images.append(np.log(cv2.resize(photograph, shape, interpolation=cv2.INTER_AREA) + 20))
    textures = np.empty((len(images), len(_BLURS) + 1, *shape, 3), np.int8)
    for levels, image in zip(textures, images, strict=True):
        image = image - image.mean((0, 1))
        image *= STEPS / image.std()
        blurred = (cv2.GaussianBlur(image, (0, 0), sigma) for sigma in _BLURS)
        levels[:] = [np.atleast_3d(np.rint(each).clip(-127, 127)) for each in (image, *blurred)]
    return textures


def _grain(random: Random) -> np.ndarray:
    """Return plaster or gravel; or, drawn out along one axis, wood or brushed metal."""
    fall, stretch = random.uniform(-0.2, 0.9), random.choice([1, 1, 6, 20])
    octaves = (
        waves((SIDE, SIDE // stretch), size, random) * size**fall for size in (1.5, 4, 12, 40)
    )
    return cv2.resize(sum(octaves), (SIDE, SIDE), interpolation=cv2.INTER_CUBIC)


def _pattern(random: Random) -> np.ndarray:
    """Return slats or tiles; or sparse marks, like print, stains and fittings."""
    image = _grain(random)
    image *= log_uniform(random, 0.01, 0.2) / image.std()
    if random.random() < 0.5:
        for axis in np.indices(image.shape, np.float32)[: random.choice([1, 2])]:
            phase = axis / log_uniform(random, 1.5, 14)
            image += np.tanh(4 * (np.sin(phase) - random.uniform(0, 0.95)))
        return image
    for _ in range(int(log_uniform(random, 5, 300))):
        corner = random.integers(SIDE, size=2)
        other = corner + [int(log_uniform(random, 1, 70)) for _ in range(2)]
        draw = cv2.rectangle if random.random() < 0.7 else cv2.line
        draw(image, corner.tolist(), other.tolist(), (random.normal(),), int(random.integers(1, 4)))
    return image

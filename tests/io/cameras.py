"""Raw files of a synthetic camera, written by tifffile."""

import numpy as np
import tifffile

BLACK, WHITE, MARGINS = (500, 510, 520, 530), 4000, (4, 8)
MATRIX = (6461, -1164, -857, -3825, 11597, 2534, -416, 1540, 6039)
X_TRANS = "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"


def sensor(pattern="RGGB", size=(96, 128), noisy=True):
    """Return a ramp of one colour under a filter, with a blown corner and masked borders."""
    side = round(len(pattern) ** 0.5)
    rows, columns = np.indices(size)
    gains = np.array([{"R": 0.5, "G": 1.0, "B": 0.7}[letter] for letter in pattern])
    light = gains[rows % side * side + columns % side] * (200 + 10.0 * columns * 128 / size[1])
    light[:16, :16] = 2 * WHITE
    light = np.pad(light, [(margin, 0) for margin in MARGINS])
    rows, columns = np.indices(light.shape)
    if noisy:
        light = np.random.default_rng(0).normal(light, np.sqrt(4 * light + 25))
    return np.rint(light + np.take(BLACK, rows % 2 * 2 + columns % 2)).clip(0, WHITE).astype("u2")


def write_dng(path, values=None, pattern="RGGB", tags=(), byteorder="<", **options):
    """Write a preview, and behind it the sensor's values, as Adobe's converter does."""
    values = sensor(pattern) if values is None else values
    shot = [
        (271, "s", 0, "Maker"),
        (272, "s", 0, "Maker One"),
        (274, "H", 1, 6),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "Maker One"),
        (50721, "2i", 9, [part for value in MATRIX for part in (value, 10000)]),
        (50728, "2I", 3, (5, 10, 1, 1, 7, 10)),
        (50778, "H", 1, 21),
    ]
    own = [(50829, "I", 4, (*MARGINS, *values.shape[:2])), *tags]
    if pattern:
        side = round(len(pattern) ** 0.5)
        own += [(33421, "H", 2, (side, side)), (50713, "H", 2, (2, 2)), (50714, "H", 4, BLACK)]
        own += [(33422, "B", side**2, ["RGB".index(each) for each in pattern])]
        own += [(50717, "H", 1, WHITE)]
    with tifffile.TiffWriter(path, byteorder=byteorder) as file:
        preview = np.zeros((8, 8, 3), np.uint8)
        file.write(preview, subfiletype=1, subifds=1, metadata=None, extratags=shot)
        kind = "cfa" if pattern else "linear_raw"
        file.write(values, photometric=kind, metadata=None, extratags=own, **options)
    return path

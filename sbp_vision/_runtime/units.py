"""What counts as white in an image whose type does not always say."""

import numpy as np

#: The values of white that floats and wide integers usually have.
USUAL_SCALES = 1.0, 255.0, 65535.0

_DARKEST = 1 / 8  # of a usual scale: the least that an image's largest value may be, to be on it
_OVERSHOOT = 2  # and the most, since noise goes beyond white


def full_scale(image: np.ndarray) -> float:
    """Return the peak for PSNR, for SSIM, and for a noise level in per cent.

    For an 8- or 16-bit type it is the type's largest value. For any other it follows from the
    image's largest magnitude: 1 up to 2, and 255 or 65535 from an eighth of that to twice that.
    Between those ranges it is interpolated geometrically, and above them it grows in proportion,
    so that two similar images never get very different peaks.
    """
    if _is_narrow(image):
        return float(np.iinfo(image.dtype).max)
    top = _largest_magnitude(image)
    below = USUAL_SCALES[0]
    if top <= _OVERSHOOT * below:
        return below
    for above in USUAL_SCALES[1:]:
        start, end = _OVERSHOOT * below, _DARKEST * above
        if top < end:
            return float(below * (above / below) ** (np.log(top / start) / np.log(end / start)))
        if top <= _OVERSHOOT * above:
            return above
        below = above
    return top / _OVERSHOOT


def display_white(image: np.ndarray) -> float:
    """Return the value to show as white: a usual scale that fits, or else the largest magnitude."""
    if _is_narrow(image):
        return full_scale(image)
    top = _largest_magnitude(image)
    return next((s for s in USUAL_SCALES if _DARKEST * s <= top <= _OVERSHOOT * s), top or 1.0)


def _is_narrow(image: np.ndarray) -> bool:
    return image.dtype.kind in "iu" and image.dtype.itemsize <= 2


def _largest_magnitude(image: np.ndarray) -> float:
    known = np.isfinite(image)
    return max(float(image.max(initial=0, where=known)), -float(image.min(initial=0, where=known)))

"""From a `Video` to the denoised one, which is computed as it is read."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ....io._images.videos import Video
from ..._options import DenoiseOptions
from .frames import Frame, FrameLayout, denoise_frames


def denoise_video(video: Video, mask: Any, axes: Any, options: DenoiseOptions) -> Video:
    unsupported = {
        "axes": axes is not None,
        "mask": mask is not None,
        "return_std": options.return_std,
        "mosaic": options.mosaic is not None,
        "dtype": options.dtype is not None,
        f"noise={options.noise!r}": options.noise != "gaussian",
    }
    if names := [name for name, is_given in unsupported.items() if is_given]:
        raise ValueError(
            f"a Video takes no {' or '.join(names)}; denoise its RGB frames, video.as_stack()"
        )
    if options.sigma_map is not None:
        options.sigma_map.check_shape((*video.size[::-1], 1))
    layout = FrameLayout(video.pixel_format.startswith("gbr"), video.is_interlaced, video.white)

    def change(frames: Iterator[Frame]) -> Iterator[Frame]:
        sigmas = []
        for planes, sigma in denoise_frames(frames, layout, video.count, options):
            sigmas.append(sigma)
            yield planes
        result.sigma = float(np.median(sigmas))

    result = video.with_frames(change)
    return result

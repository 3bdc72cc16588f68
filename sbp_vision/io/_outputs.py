"""Finding out that an output cannot be written, before the work that would fill it."""

from collections.abc import Sequence

import numpy as np

from ._disparity import check_disparity_output
from ._files import PathLike, check_writable
from ._images.images import check_image_output
from ._images.planes import Stack
from ._images.stacks import check_stack_output
from ._reports import check_name


def check_output(
    path: PathLike,
    suffixes: Sequence[str] = (),
    *,
    image: np.ndarray | None = None,
    stacks: Stack | Sequence[Stack] | None = None,
    disparities: tuple[float, float] | None = None,
) -> None:
    """Raise now what writing to `path` would raise later.

    Parameters
    ----------
    path : str or path
        The output. Nothing is left there.
    suffixes : sequence of str, optional
        The extensions to allow, in lower case and with the dot.
    image : array, optional
        Check that `write_image` can store one of this shape and type.
    stacks : Stack or sequence of Stack, optional
        Check that `write_stack` can store these.
    disparities : (float, float), optional
        Check that `write_disparity` can store values from the first to the second.

    Raises
    ------
    OSError
        If the folder is missing, or cannot be written to.
    ValueError
        If the extension is not allowed, or its format is too narrow for the data.
    """
    if suffixes:
        check_name(path, suffixes)
    if image is not None:
        check_image_output(path, image)
    if disparities is not None:
        check_disparity_output(path, *disparities)
    if stacks is not None:
        check_stack_output(path, stacks)
    else:
        check_writable(path)

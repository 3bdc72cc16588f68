"""Warnings for models that are valid, but probably not what was meant."""

import inspect
import warnings

_LEAST_IMAGE_SIDE = 16  # pixels
_LEAST_SIDE_PER_LABEL = 2  # an image's sides are usually far longer than its number of labels
_ASPECT_RATIOS = 0.5, 4.0  # width over height, from a portrait to a driving scene


def warn_of_one_label(labels: int) -> None:
    if labels == 1:
        _warn(
            "this model has one label, so there is nothing to solve. The last axis of costs holds "
            "the labels: for a map p of probabilities, pass -np.log(np.stack([1 - p, p], axis=-1))"
        )


def warn_of_labels_first(shape: tuple[int, ...]) -> None:
    """Warn if the last two axes of a grid's costs look like an image, and the first like labels."""
    first, *_, height, width = shape
    narrowest, widest = _ASPECT_RATIOS
    is_image = min(height, width) >= _LEAST_IMAGE_SIDE and narrowest <= width / height <= widest
    if is_image and 1 < first <= min(shape[1:]) / _LEAST_SIDE_PER_LABEL:
        _warn(
            f"costs of the shape {shape} are read as {width} labels, on the last axis. If they "
            f"have their {first} labels first, pass np.moveaxis(costs, 0, -1)"
        )


def _warn(message: str) -> None:
    """Warn the caller of a model's constructor, unless it is a task, whose layout is right."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    if not (frame and frame.f_globals.get("__name__", "").startswith("sbp_vision.")):
        warnings.warn(message, stacklevel=level)

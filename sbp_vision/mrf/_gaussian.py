"""Gaussian Markov random fields on a grid of pixels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import checked_edge_values, real_array

_LEAST_WIDTH = 1e-6


class GaussianMRF:
    """A real number at each pixel, with quadratic costs. BP's messages then have a closed form.

    The value ``x`` at a pixel costs ``precision * (x − centre)² / 2`` nats. An edge with ``x`` at
    its left or upper pixel and ``y`` at the other costs ``((y − x − shift) / width)² / 2``.

    The arguments become float32 attributes, without a copy where their type allows. They may be
    changed; `solve` checks them again.

    Parameters
    ----------
    centres : array, shape (H, W)
        The value that each pixel prefers, such as its measurement.
    precisions : number or array, shape (H, W)
        One over the variance of each centre; 0 where a pixel has no measurement.
    widths : number or (across, down)
        The standard deviation of the difference along each edge. The arrays have the shapes
        (H, W − 1) and (H − 1, W).
    shifts : number or (across, down), optional
        The difference that each edge prefers.

    Raises
    ------
    ValueError
        If a value is not finite, an array has the wrong shape, or every precision is 0.

    See Also
    --------
    GridMRF : Labels in place of real numbers, with any costs.
    sbp_vision.solve : Compute the means and the variances.

    References
    ----------
    Y. Weiss and W. T. Freeman, "Correctness of belief propagation in Gaussian graphical models of
    arbitrary topology", Neural Computation 13(10), 2001.

    Examples
    --------
    >>> import sbp_vision as sv
    >>> gap = GaussianMRF([[0, 0, 4]], [[1, 0, 1]], widths=1)
    >>> sv.solve(gap).means.round(3)
    array([[1., 2., 3.]], dtype=float32)
    """

    def __init__(
        self,
        centres: ArrayLike,
        precisions: ArrayLike,
        *,
        widths: float | tuple[ArrayLike, ArrayLike],
        shifts: float | tuple[ArrayLike, ArrayLike] = 0,
    ) -> None:
        self.centres: Any = centres
        self.precisions: Any = precisions
        self.widths: Any = widths
        self.shifts: Any = shifts
        self._check()

    def __repr__(self) -> str:
        return f"<GaussianMRF on {np.shape(self.centres)} pixels>"

    def _check(self) -> None:
        shape = real_array("centres", self.centres).shape
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"centres must have the shape [height, width], not {shape}")
        self.centres = checked_edge_values("centres", self.centres, shape, -np.inf)
        self.precisions = _checked("precisions", self.precisions, shape, 0)
        if not self.precisions.max():
            raise ValueError("every precision is 0, so nothing fixes the values; give at least one")
        self.widths = _checked_pair("widths", self.widths, shape, _LEAST_WIDTH)
        self.shifts = _checked_pair("shifts", self.shifts, shape, -np.inf)


def _checked(name: str, given: Any, shape: tuple[int, ...], least: float) -> np.ndarray:
    values = real_array(name, given)
    return checked_edge_values(
        name, values if values.ndim else np.full(shape, values), shape, least
    )


def _checked_pair(name: str, given: Any, shape: tuple[int, ...], least: float) -> tuple[Any, Any]:
    (height, width), is_pair = shape, isinstance(given, tuple | list)
    if len(given) != 2 if is_pair else np.ndim(given):
        raise ValueError(
            f"{name} must be a number, or a pair (across, down) of arrays with the shapes "
            f"{height, width - 1} and {height - 1, width}"
        )
    across, down = given if is_pair else (given, given)
    return (
        _checked(f"{name} across", across, (height, width - 1), least),
        _checked(f"{name} down", down, (height - 1, width), least),
    )

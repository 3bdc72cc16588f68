"""Markov random fields on a grid of pixels or voxels."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_number, checked_costs, checked_edge_values, real_array
from ._factors import Factors, Pairwise, checked_pairwise, flat
from ._features import FeatureDistance
from ._lattice import Step, edge_shape, grid_edges, grid_steps, step_name
from ._mistakes import warn_of_labels_first, warn_of_one_label
from ._terms import Potts, Term, TwoStepPotts
from ._values import checked_values

_LEAST_WIDTH = 1e-6

_Given = Term | FeatureDistance | ArrayLike


class GridMRF:
    """A Markov random field on an image or a volume. Every term is a cost, −ln ψ, in nats.

    An edge with label ``i`` at its left or upper pixel and ``j`` at the other costs
    ``weight * table[i, j]``, or ``weight * term.cost((j − i − shift) / width)``. With `values`,
    the distance between the two labels' points takes the place of ``j − i``.

    A grid's *directions* are across, down and, in a volume, deep; then any diagonals. In an
    image these run down to the right, and down to the left.

    The arguments become attributes, without a copy where their type allows. They may be changed;
    `solve` checks them again.

    Parameters
    ----------
    costs : array, shape (H, W, L) or (D, H, W, L)
        The cost volume: each label's cost at each pixel; lower is likelier, and ``+inf`` forbids.
    pairwise : array of shape (L, L), a term such as `Potts`, or `FeatureDistance`
        A term is much faster than the same table. A tuple gives each direction its own.
    weights : (across, down, ...), optional
        An array for each direction, one shorter along each axis that the direction follows:
        (H, W − 1) across and (H − 1, W) down. A weight of zero cuts its edge.
    shifts : (across, down, ...), optional
        The label difference that each edge prefers; whole numbers for the Potts terms. To let
        label ``k`` at pixel ``p`` stand for ``origin[p] + k``, shift each edge by the origin of
        its first pixel less that of its second.
    widths : (across, down, ...), optional
        How far to stretch a linear or quadratic term on each edge.
    cost_unit : float, optional
        Nats per unit of `costs`, so that they can be stored as uint8.
    connectivity : int, optional
        The most axes that an edge may follow, as in scikit-image: 1 gives a pixel 4 neighbours and
        2 gives it 8; a voxel has 6, 18 or 26.
    values : array, shape (H, W, L, N), optional
        Each pixel's labels as its own points in N dimensions, such as candidate motions or samples
        of a continuous variable. The term then takes the Euclidean distance between two
        neighbours' points. Every edge has a different table, which is never stored.

    Raises
    ------
    ValueError
        If a cost is NaN, a pixel has every label forbidden, or an array has the wrong shape.

    Warns
    -----
    UserWarning
        If there is only one label, or the costs seem to have their labels first.

    See Also
    --------
    GraphMRF, FactorGraph : Models on any graph.
    sbp_vision.solve : Compute the marginals or the best labelling.

    Examples
    --------
    >>> mrf = GridMRF(np.zeros((2, 2, 3)), TwoStepPotts(near=1, far=4))
    >>> mrf.energy([[0, 1], [0, 2]])
    6.0
    """

    values: Any = None  # also for a pickle from a release that had none

    def __init__(
        self,
        costs: ArrayLike,
        pairwise: _Given | tuple[_Given, ...],
        *,
        weights: tuple[ArrayLike, ...] | None = None,
        shifts: tuple[ArrayLike, ...] | None = None,
        widths: tuple[ArrayLike, ...] | None = None,
        cost_unit: float = 1.0,
        connectivity: int = 1,
        values: ArrayLike | None = None,
    ) -> None:
        self.costs: Any = costs
        self.pairwise: Any = pairwise
        self.weights: Any = weights
        self.shifts: Any = shifts
        self.widths: Any = widths
        self.cost_unit = cost_unit
        self.connectivity = connectivity
        self.values = values
        self._check()
        warn_of_one_label(np.shape(self.costs)[-1])
        has_table = not all(isinstance(term, Term) for term in self._terms())
        if not has_table and weights is None and shifts is None and widths is None:
            warn_of_labels_first(np.shape(self.costs))  # any other array confirms the layout

    def __repr__(self) -> str:
        terms = ("a table" if isinstance(t, np.ndarray) else str(t) for t in self._terms())
        return f"<{type(self).__name__} with costs {np.shape(self.costs)} and {', '.join(terms)}>"

    @property
    def edges(self) -> np.ndarray:
        """The ``[E, 2]`` pairs of pixels, numbered row by row; direction by direction."""
        return grid_edges(self.costs.shape[:-1], self._steps())

    def energy(self, labels: ArrayLike) -> float:
        """Return the total cost of a labelling.

        Parameters
        ----------
        labels : array of int, shape (H, W) or (D, H, W)
            A label for each node, counted from 0.

        Returns
        -------
        float
            The sum of all terms, in nats; ``inf`` if the labelling is forbidden.
        """
        return self._factors().energy(labels)

    def _steps(self) -> tuple[Step, ...]:
        return grid_steps(self.costs.ndim - 1, self.connectivity)

    def _terms(self) -> tuple[Pairwise, ...]:
        return self.pairwise if isinstance(self.pairwise, tuple) else (self.pairwise,)

    def _check(self) -> None:
        check_number("cost_unit", self.cost_unit, at_least=1e-30, at_most=1e30)
        costs = real_array("costs", self.costs)
        if costs.ndim >= 4:
            self.costs = checked_costs(costs, ("depth", "height", "width", "labels"), "voxel")
        else:
            self.costs = checked_costs(costs, ("height", "width", "labels"), "pixel")
        check_number(
            "connectivity", self.connectivity, whole=True, at_least=1, at_most=costs.ndim - 1
        )
        self.pairwise = self._checked_pairwise()
        if not all(isinstance(term, Term) for term in self._terms()) and not (
            self.shifts is None and self.widths is None
        ):
            raise ValueError("shifts and widths need a term such as TruncatedLinear, not a table")
        self.weights = self._checked_arrays("weights", self.weights, 0)
        self.shifts = self._checked_arrays("shifts", self.shifts, -np.inf)
        self.widths = self._checked_arrays("widths", self.widths, _LEAST_WIDTH)
        self._check_potts_terms()
        if self.values is not None:
            self._check_values()

    def _check_values(self) -> None:
        if not all(isinstance(term, Term) for term in self._terms()):
            raise ValueError("values need a term such as TruncatedLinear, not a table")
        if self.shifts is not None:
            raise ValueError("values take no shifts; add each pixel's origin to its values instead")
        self.values = checked_values(self.values, self.costs.shape)

    def _checked_pairwise(self) -> Pairwise | tuple[Pairwise, ...]:
        given, labels, steps = self.pairwise, self.costs.shape[-1], self._steps()
        if not isinstance(given, tuple | list) or not any(map(_is_whole_term, given)):
            return checked_pairwise(given, labels)
        if len(given) != len(steps):
            raise ValueError(
                f"pairwise must be one term, or one for each of the {len(steps)} directions "
                f"({', '.join(map(step_name, steps))}), not {len(given)}"
            )
        checked = {id(term): checked_pairwise(term, labels) for term in given}
        return tuple(checked[id(term)] for term in given)

    def _checked_arrays(self, name: str, given: Any, least: float) -> tuple[np.ndarray, ...] | None:
        if given is None:
            return None
        shapes = {step_name(s): edge_shape(self.costs.shape[:-1], s) for s in self._steps()}
        if not isinstance(given, tuple | list) or len(given) != len(shapes):
            raise ValueError(
                f"{name} must be a {'pair' if len(shapes) == 2 else 'tuple'} ({', '.join(shapes)}) "
                f"of arrays with the shapes {' and '.join(map(str, shapes.values()))}"
            )
        return tuple(
            checked_edge_values(f"{name} {side}", values, shape, least)
            for values, (side, shape) in zip(given, shapes.items(), strict=True)
        )

    def _check_potts_terms(self) -> None:
        terms = self._terms()
        for direction in range(len(self._steps())):
            if isinstance(terms[direction % len(terms)], Potts | TwoStepPotts):
                shifts = self.shifts[direction] if self.shifts else 0
                is_stretched = self.widths and (self.widths[direction] != 1).any()
                if is_stretched or np.any(np.rint(shifts) != shifts):
                    raise ValueError(
                        "a Potts term takes whole shifts and no widths; "
                        "round them, or use a term such as TruncatedLinear"
                    )

    def _factors(self) -> Factors:
        self._check()
        terms, values = self._terms(), self.values
        return Factors(
            self.costs.shape[:-1],
            self.costs.reshape(-1, self.costs.shape[-1]),
            float(self.cost_unit),
            terms[0] if all(term is terms[0] for term in terms) else terms,
            flat(self.weights, 1),
            flat(self.shifts, 0),
            flat(self.widths, 1),
            steps=self._steps(),
            values=None if values is None else values.reshape(-1, *values.shape[-2:]),
        )


def _is_whole_term(item: Any) -> bool:
    """Say whether an item of a sequence is a term or a table, and not one row of a table."""
    if isinstance(item, tuple | list):
        return any(isinstance(row, tuple | list | np.ndarray) for row in item)
    return isinstance(item, Term | FeatureDistance) or np.ndim(item) >= 2

"""Models whose factors join any number of variables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import MOST_LABELS, checked_labelling, cost_array, first_index, real_array
from ._mistakes import warn_of_one_label

#: A factor's variables, and its costs with one axis for each.
Factor = tuple[tuple[int, ...], np.ndarray]


class FactorGraph:
    """Variables of any sizes, joined by factors of any order. Every term is a cost, −ln ψ.

    The arguments become attributes, without a copy of the costs where their type allows. They may
    be changed; `solve` checks them again.

    Parameters
    ----------
    sizes : array of int, shape (N,)
        Each variable's number of labels. `Solution.marginals` is padded with zeros to the largest.
    factors : sequence of (variables, costs)
        `costs` has one axis for each of the `variables`, in their order; ``+inf`` forbids.

    See Also
    --------
    sbp_vision.io.read_uai : Read a factor graph from a file.

    Examples
    --------
    >>> odd = np.indices((2, 2, 2)).sum(0) % 2
    >>> graph = FactorGraph([2, 2, 2], [((0, 1, 2), 5 * odd), ((0,), [1, 0])])
    >>> graph.energy([0, 1, 0])
    6.0
    """

    def __init__(
        self, sizes: ArrayLike, factors: Iterable[tuple[Sequence[int], ArrayLike]]
    ) -> None:
        self.sizes: Any = sizes
        self.factors: Any = factors
        self._check()
        warn_of_one_label(int(np.max(self.sizes)))

    def __repr__(self) -> str:
        return f"<FactorGraph with {len(self.sizes)} variables and {len(self.factors)} factors>"

    def energy(self, labels: ArrayLike) -> float:
        """Return the total cost of a labelling.

        Parameters
        ----------
        labels : array of int, shape (N,)
            A label for each node, counted from 0.

        Returns
        -------
        float
            The sum of all terms, in nats; ``inf`` if the labelling is forbidden.
        """
        return self._factors().energy(labels)

    def _check(self) -> None:
        self.sizes = _checked_sizes(self.sizes)
        if not isinstance(self.factors, Iterable):
            raise TypeError(f"factors must be a list of (variables, costs), not {self.factors!r}")
        sizes = self.sizes.tolist()
        self.factors = [_checked_factor(n, factor, sizes) for n, factor in enumerate(self.factors)]

    def _factors(self) -> "FactorList":
        self._check()
        return FactorList(self.sizes, tuple(self.factors))


@dataclass(frozen=True, eq=False)
class FactorList:
    """A checked factor graph."""

    sizes: np.ndarray
    factors: tuple[Factor, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.sizes.shape

    @property
    def labels(self) -> int:
        return int(self.sizes.max())

    def snapshot(self) -> "FactorList":
        """Return the model with its own copy of each array; a shared table is copied once."""
        tables = {_identity(costs): costs for _, costs in self.factors}
        copies = {key: costs.copy() for key, costs in tables.items()}
        factors = tuple((scope, copies[_identity(costs)]) for scope, costs in self.factors)
        return FactorList(self.sizes.copy(), factors)

    def energy(self, labelling: Any) -> float:
        chosen = checked_labelling(labelling, self.shape, self.sizes).tolist()
        terms = (costs[tuple(chosen[v] for v in variables)] for variables, costs in self.factors)
        return sum(map(float, terms), 0.0)


def _identity(costs: np.ndarray) -> tuple[object, ...]:
    """Return a key that is equal for contiguous views of the same table."""
    return costs.ctypes.data, costs.shape, costs.dtype


def _checked_sizes(values: Any) -> np.ndarray:
    sizes = real_array("sizes", values)
    if sizes.ndim != 1 or not sizes.size:
        raise ValueError(f"sizes must hold a number for each variable, not the shape {sizes.shape}")
    if (wrong := ~((sizes >= 1) & (sizes <= MOST_LABELS) & (sizes == np.rint(sizes)))).any():
        raise ValueError(
            f"a variable has from 1 to {MOST_LABELS} labels, "
            f"but the size of variable {first_index(wrong)} is {sizes[wrong][0]}"
        )
    return sizes.astype(np.int64)


def _checked_factor(number: int, factor: Any, sizes: list[int]) -> Factor:
    name = f"factor {number}"
    if not isinstance(factor, tuple | list) or len(factor) != 2:
        raise TypeError(f"{name} must be a pair (variables, costs), such as ((0, 1), table)")
    named = np.atleast_1d(real_array(f"the variables of {name}", factor[0]))
    if named.ndim != 1 or (named.size and named.dtype.kind not in "iu"):
        raise TypeError(f"the variables of {name} must be whole numbers, not {factor[0]!r}")
    variables = tuple(named.tolist())
    for variable in variables:
        if not 0 <= variable < len(sizes):
            raise ValueError(
                f"{name} names a missing variable, {variable}; "
                f"the variables are 0 to {len(sizes) - 1}"
            )
    if len(set(variables)) < len(variables):
        raise ValueError(f"{name} names a variable twice, in {variables}; give it one axis")
    costs, shape = real_array(f"the costs of {name}", factor[1]), tuple(sizes[v] for v in variables)
    if costs.shape != shape:
        raise ValueError(
            f"the costs of {name} have the shape {costs.shape}, "
            f"but its variables {variables} need {shape}"
        )
    costs = cost_array(name, costs, (np.float32,)).reshape(shape)
    if costs.flat[0] == np.inf and costs.min() == np.inf:
        raise ValueError(f"{name} forbids every labelling; give at least one a finite cost")
    return variables, costs

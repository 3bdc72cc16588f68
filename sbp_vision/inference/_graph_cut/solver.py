"""The settings of the graph cut, which has none."""

from dataclasses import dataclass


@dataclass(frozen=True)
class GraphCut:
    """The exact labelling of least energy of a two-label model, by max-flow.

    Every edge must attract (be submodular): ``table[0, 0] + table[1, 1]`` is at most
    ``table[0, 1] + table[1, 0]``, as it is for `Potts`. Any other model is refused. The solution's
    `marginals` are 1 for the chosen label, and it has no messages. A tie goes to label 0.

    See Also
    --------
    TRWS : Low energies for any number of labels and any edges.
    BP : Marginals.

    References
    ----------
    Y. Boykov and V. Kolmogorov, "An experimental comparison of min-cut/max-flow algorithms for
    energy minimization in vision", IEEE Trans. Pattern Analysis and Machine Intelligence 26(9),
    2004.

    Examples
    --------
    >>> import sbp_vision as sv
    >>> costs = [[[0, 3], [1, 0], [0, 3]]]  # the middle pixel alone prefers label 1
    >>> solution = sv.solve(sv.GridMRF(costs, sv.Potts(penalty=2)), GraphCut())
    >>> solution.labels, solution.energy
    (array([[0, 0, 0]]), 1.0)
    """

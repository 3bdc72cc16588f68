"""Theorem 2: SBP on any graph whose BP update is a contraction."""

import math
from dataclasses import dataclass

from ..mrf import GraphMRF, GridMRF
from ..mrf._checks import check_number
from ._columns import MessageSet, NotApplicable, factors_of
from ._contraction import bound_on


@dataclass(frozen=True)
class Guarantee:
    """What Theorem 2 promises for a model; see `guarantee`.

    An *error* is ``‖m − m*‖² / ‖m*‖²`` over all messages. The methods follow part (c) of the
    theorem, or part (b) when given `alpha`, a number between 1 and 2. Where the model is not
    provably contractive, they and `mu` raise `NotApplicable`.

    Attributes
    ----------
    lipschitz : float
        Proposition 1's bound; ``inf`` where it does not apply.
    prefactor : float
        K(ψ); ``inf`` where it does not apply.
    reason : str
        The verdict in words.
    """

    lipschitz: float
    prefactor: float
    reason: str

    def __str__(self) -> str:
        return self.reason

    @property
    def contractive(self) -> bool:
        """Whether the model is provably contractive."""
        return self.lipschitz < 1

    @property
    def mu(self) -> float:
        """The paper's μ: each BP iteration shrinks distances by the factor 1 − μ/2."""
        if not self.contractive:
            raise NotApplicable(self.reason)
        return 2 * (1 - self.lipschitz)

    def step(self, *, alpha: float | None = None) -> tuple[float, float]:
        """Return the step sizes that the bounds call for.

        Parameters
        ----------
        alpha : float, optional
            Between 1 and 2, to follow part (b) of the theorem in place of part (c).

        Returns
        -------
        (a, b)
            The `step` of `SBP`.
        """
        if alpha is None:
            return 1 / self.mu, 1
        check_number("alpha", alpha, above=1, below=2)
        return alpha / self.mu, 2

    def error(
        self, iterations: int, *, alpha: float | None = None, probability: float | None = None
    ) -> float:
        """Return a bound on SBP's error.

        Parameters
        ----------
        iterations : int
            The theorem's t.
        alpha : float, optional
            Between 1 and 2, to follow part (b) of the theorem in place of part (c).
        probability : float, optional
            Bound the error with this probability, and not its expectation. Not with `alpha`.

        Returns
        -------
        float
            The bound on the relative squared error of the messages.
        """
        check_number("iterations", iterations, whole=True, at_least=1 if probability is None else 2)
        scale = self.prefactor / self.mu**2 / iterations
        if alpha is not None:
            check_number("alpha", alpha, above=1, below=2)
            if probability is not None:
                raise NotApplicable("the bound with a probability is for part (c); leave out alpha")
            # The second term's factor is the error of the uniform start, which is below 1.
            return scale * 1.5**alpha * alpha**2 / (alpha - 1) + (2 / iterations) ** alpha
        if probability is not None:
            check_number("probability", probability, above=0, below=1)
            scale *= 1 + 8 / math.sqrt(1 - probability)
        return scale * (1 + math.log(iterations))

    def iterations(
        self, error: float, *, alpha: float | None = None, probability: float | None = None
    ) -> int:
        """Return how many iterations SBP needs for a given error.

        Parameters
        ----------
        error : float
            The relative squared error of the messages to reach.
        alpha : float, optional
            Between 1 and 2, to follow part (b) of the theorem in place of part (c).
        probability : float, optional
            Bound the error with this probability, and not its expectation. Not with `alpha`.

        Returns
        -------
        int
            The fewest iterations after which the bound is at most `error`.
        """
        check_number("error", error, at_least=1e-100)

        def suffices(count: int) -> bool:
            return self.error(count, alpha=alpha, probability=probability) <= error

        too_few = 0 if probability is None else 1
        enough = too_few + 1
        while not suffices(enough):
            too_few, enough = enough, 2 * enough
        while (middle := (too_few + enough) // 2) > too_few:
            too_few, enough = (too_few, middle) if suffices(middle) else (middle, enough)
        return enough


def guarantee(mrf: GridMRF | GraphMRF) -> Guarantee:
    """Say whether a model is provably contractive, and what Theorem 2 then promises.

    The test is sufficient and far from necessary: BP and SBP converge on many models that fail it.

    Parameters
    ----------
    mrf : GridMRF or GraphMRF
        The model.

    Returns
    -------
    Guarantee
        The verdict, with the step sizes and error bounds if the model is contractive.

    See Also
    --------
    lipschitz_bound, prefactor : The two constants that it computes.
    tree_bound : Theorem 1, for models with no loop.

    References
    ----------
    N. Noorshams and M. J. Wainwright, "Stochastic belief propagation: a low-complexity
    alternative to the sum-product algorithm", IEEE Trans. Information Theory 59(4), 2013.

    Examples
    --------
    >>> import numpy as np, sbp_vision as sv
    >>> promise = guarantee(sv.GridMRF(np.zeros((10, 10, 256)), sv.Potts(gamma=0.8)))
    >>> print(promise)
    provably contractive: the Lipschitz constant is at most 0.0961, so μ = 1.81
    >>> promise.iterations(error=0.01)
    1244
    """
    try:
        messages = MessageSet.of(factors_of(mrf))
    except NotApplicable as reason:
        return Guarantee(math.inf, math.inf, f"Theorem 2 does not apply: {reason}")
    bound = bound_on(messages)
    if bound < 1:
        verdict = f"the Lipschitz constant is at most {bound:.3g}, so μ = {2 * (1 - bound):.3g}"
    else:
        verdict = (
            f"the bound on the Lipschitz constant is {bound:.3g}, and Theorem 2 needs it below 1"
        )
    prefix = "provably" if bound < 1 else "not provably"
    return Guarantee(bound, messages.prefactor(), f"{prefix} contractive: {verdict}")

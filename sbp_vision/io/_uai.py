"""Graphical models in the text format of the UAI inference competitions."""

import math
import numbers
import os
import re
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache

import numpy as np

from .._runtime.memory import budget, require
from ..mrf import FactorGraph
from ..mrf._checks import MOST_LABELS
from ._files import PathLike, reading
from ._text import decode_text

_BYTES_PER_ENTRY = 8
_LEAST_PLAIN = 1e-300  # of a potential that float64 holds in full
_MOST_AXES = 32  # of a NumPy array
_COMMENT = re.compile(r"#.*")


def read_uai(
    path: PathLike,
    evidence: PathLike | Mapping[int, int] | None = None,
    *,
    max_memory: float | str | None = None,
) -> FactorGraph:
    """Read a ``MARKOV`` or ``BAYES`` model in the UAI format.

    Parameters
    ----------
    path : str or path
    evidence : str, path or mapping, optional
        An ``.evid`` file, or each observed variable's label. An observation becomes one more
        factor, which forbids the other labels; `Solution.log_partition` of a Bayesian network is
        then the logarithm of the evidence's probability.
    max_memory : float or str, optional
        Bytes, or a size such as ``"2GB"``; by default three quarters of the machine's memory.

    Returns
    -------
    FactorGraph
        Its costs are minus the natural logarithms of the file's tables.
    """
    if not isinstance(evidence, str | os.PathLike | Mapping | None):
        raise TypeError(
            f"evidence must be a file, or a dict of variables' labels, not {evidence!r}"
        )
    allowed = budget(max_memory)
    with reading(path) as data:
        words = _Words(data)
        sizes = _sizes(words, allowed)
        scopes = _scopes(words, sizes, allowed)
        factors = [(scope, _costs(words, n, scope, sizes)) for n, scope in enumerate(scopes)]
        words.finish("the last table")
    if isinstance(evidence, Mapping):
        factors += [_observation(variable, label, sizes) for variable, label in evidence.items()]
    elif evidence is not None:
        with reading(evidence) as data:
            factors += _observations(_Words(data), sizes)
    return FactorGraph(sizes, factors)


class _Words:
    """A file's words in order, and the line that the latest came from."""

    def __init__(self, data: bytes) -> None:
        self._lines = decode_text(data).splitlines()
        self._waiting: list[str] = []
        self._used = self.line = 0

    def fault(self, cause: str) -> ValueError:
        return ValueError(f"line {self.line}: {cause}")

    def has_more(self) -> bool:
        while self._used == len(self._waiting) and self.line < len(self._lines):
            self._waiting, self._used = self._split(self.line), 0
            self.line += 1
        return self._used < len(self._waiting)

    def some(self, most: int, what: str) -> list[str]:
        """Return at least one word and up to `most`, all from one line."""
        if not self.has_more():
            raise self.fault(f"the file is cut short: it ends before {what}")
        words = self._waiting[self._used : self._used + most]
        self._used += len(words)
        return words

    def many(self, count: int, what: str) -> tuple[list[str], int]:
        """Return `count` words, and the line of the first."""
        words, first_line = self.some(count, what), self.line
        while len(words) < count:
            words += self.some(count - len(words), what)
        return words, first_line

    def return_to(self, word: str, line: int) -> None:
        """Make the first line from `line` on that holds `word` the one that faults name."""
        self.line = next(n for n in range(line, self.line + 1) if word in self._split(n - 1))

    def whole(self, what: str, least: int = 0, most: float = math.inf) -> int:
        (word,) = self.some(1, what)
        if not (word.isascii() and word.isdigit() and len(word) < 20):
            raise self.fault(f"{what} must be a whole number, not {word[:30]!r}")
        if not least <= int(word) <= most:
            wanted = f"at least {least}" if most == math.inf else f"from {least} to {most}"
            raise self.fault(f"{what} must be {wanted}, not {word}")
        return int(word)

    def finish(self, what: str) -> None:
        if self.has_more():
            raise self.fault(f"{self._waiting[self._used][:30]!r} follows {what}; a count is wrong")

    def count(self) -> int:
        return sum(len(self._split(index)) for index in range(len(self._lines)))

    def _split(self, index: int) -> list[str]:
        return _COMMENT.sub("", self._lines[index]).split()


def _sizes(words: _Words, allowed: int) -> list[int]:
    (kind,) = words.some(1, "the model's type")
    if kind.upper() not in ("MARKOV", "BAYES"):
        raise words.fault(f"a UAI model begins with MARKOV or BAYES, not {kind[:30]!r}")
    count = words.whole("the number of variables", 1)
    sizes = [words.whole(f"the size of variable {v}", 1, MOST_LABELS) for v in range(count)]
    needed = _BYTES_PER_ENTRY * count * max(sizes)
    require(needed, allowed, f"line {words.line}: a table of the variables' marginals")
    return sizes


def _scopes(words: _Words, sizes: list[int], allowed: int) -> list[tuple[int, ...]]:
    scopes, entries = [], 0
    for number in range(words.whole("the number of factors")):
        order = words.whole(f"the number of variables in factor {number}")
        what = f"a variable of factor {number}"
        scope = tuple(words.whole(what, 0, len(sizes) - 1) for _ in range(order))
        if len(set(scope)) < order:
            raise words.fault(f"factor {number} names a variable twice")
        entries += min(math.prod(sizes[v] for v in scope), 10**30)
        job = f"line {words.line}: the model, up to factor {number},"
        require(_BYTES_PER_ENTRY * entries, allowed, job)
        if order > _MOST_AXES:
            raise words.fault(f"factor {number} has {order} variables; the limit is {_MOST_AXES}")
        scopes.append(scope)
    return scopes


def _costs(words: _Words, number: int, scope: tuple[int, ...], sizes: list[int]) -> np.ndarray:
    shape, what = [sizes[v] for v in scope], f"the table of factor {number}"
    left, declared = math.prod(shape), words.whole(f"the size of {what}")
    if declared != left:
        raise words.fault(f"{what} declares {declared} entries, but its variables need {left}")
    entries, first_line = words.many(declared, f"the end of {what}")
    try:
        costs = _logarithms(entries)
    except (ValueError, ArithmeticError):
        word = next(filter(_is_no_potential, entries))
        words.return_to(word, first_line)
        cause = f"{what} holds {word[:30]!r}; a potential is a finite number, at least 0"
        raise words.fault(cause) from None
    if costs.min() == math.inf:
        raise words.fault(f"{what} is all zeros, so the model has no allowed labelling")
    return costs.reshape(shape)


def _logarithms(entries: list[str]) -> np.ndarray:
    potentials = np.array(entries, float)
    is_plain = (potentials > _LEAST_PLAIN) & (potentials < math.inf)
    costs = -np.log(np.where(is_plain, potentials, 1))
    costs[~is_plain] = [_cost(entries[index]) for index in np.flatnonzero(~is_plain)]
    return costs


def _is_no_potential(word: str) -> bool:
    try:
        _logarithms([word])
    except (ValueError, ArithmeticError):
        return True
    return False


@lru_cache(16)  # for the few ways to write zero
def _cost(word: str) -> float:
    exact = Decimal(word)  # which holds what float64 would round to zero or infinity
    if not exact.is_finite():
        raise ValueError(word)
    return -float(exact.ln())


def _observations(words: _Words, sizes: list[int]) -> list[tuple[tuple[int, ...], np.ndarray]]:
    total, count = words.count(), words.whole("the number of observed variables")
    if count == 1 and total % 2 == 0:  # until 2012, the number of cases came first
        count = words.whole("the number of observed variables")
    seen: dict[int, int] = {}
    for _ in range(count):
        variable = words.whole("an observed variable", 0, len(sizes) - 1)
        label = words.whole(f"the label of variable {variable}", 0, sizes[variable] - 1)
        if seen.setdefault(variable, label) != label:
            raise words.fault(f"variable {variable} is observed as {seen[variable]} and {label}")
    if words.has_more():
        raise words.fault("more follows the observations; a file may hold only one case")
    return [_observation(variable, label, sizes) for variable, label in seen.items()]


def _observation(variable: int, label: int, sizes: list[int]) -> tuple[tuple[int, ...], np.ndarray]:
    if not all(isinstance(number, numbers.Integral) for number in (variable, label)):
        raise TypeError(
            f"evidence maps whole numbers to whole numbers, not {variable!r}: {label!r}"
        )
    if not (0 <= variable < len(sizes) and 0 <= label < sizes[variable]):
        raise ValueError(
            f"the evidence names label {label} of variable {variable}, which is missing"
        )
    return (variable,), np.where(np.arange(sizes[variable]) == label, 0, np.inf)

"""One factor's messages, exact or sampled. Everything is a cost, in float64.

Messages stay finite. A label that a factor rules out gets an infinite belief for good, so that a
*cavity*, a belief less one message, is never NaN.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jit import kernel, subroutine
from ..._runtime.lanes import pointer
from .._sampling.draws import uniform
from .layout import Layout

_TRUSTED_GAP = 600.0  # nats above the least; beyond it, potentials are near underflow


class FactorBuffers(NamedTuple):
    messages: np.ndarray
    known: np.ndarray  # the beliefs that are read; in a parallel iteration, the previous one's
    beliefs: np.ndarray


class FactorScratch(NamedTuple):
    """Rows as long as the largest table."""

    totals: np.ndarray  # per entry of a table, its cost plus the cavities
    potentials: np.ndarray
    places: np.ndarray  # per entry of a table, that of one link's sepset
    leasts: np.ndarray  # per entry of a sepset
    sums: np.ndarray


def scratch_for(layout: Layout) -> FactorScratch:
    longest = np.diff(layout.table_starts).max(initial=1)
    totals, potentials, leasts, sums = np.empty((4, longest))
    return FactorScratch(totals, potentials, np.empty(longest, np.int64), leasts, sums)


@kernel
def update_exactly(
    layout: Layout,
    buffers: FactorBuffers,
    factors: np.ndarray,
    max_product: bool,
    damping: float,
    scratch: FactorScratch,
    masses: np.ndarray,
) -> tuple[float, int]:
    """Send from each of `factors`, and write the logarithm of its belief's sum to `masses`.

    Returns the greatest change of a message, and a factor that allows nothing or else -1.
    """
    change = 0.0
    for index in range(len(factors)):
        factor = factors[index]
        entries, least = _add_cavities(layout, buffers, factor, scratch)
        if least == math.inf:
            return change, factor
        mass = 0.0
        for entry in range(0 if max_product else entries):
            scratch.potentials[entry] = math.exp(least - scratch.totals[entry])
            mass += scratch.potentials[entry]
        masses[factor] = math.log(mass) - least
        first, last = layout.link_starts[factor], layout.link_starts[factor + 1]
        for link in range(first, last):
            _project(layout, factor, link, least, max_product, scratch)
            kept = damping if last - first > 1 else 0.0  # a leaf's message never changes
            change = max(change, _deliver(layout, buffers, link, scratch.leasts, kept))
    return change, -1


@subroutine
def _place_entries(layout: Layout, factor: int, link: int, places: Any) -> None:
    """Write where each entry of a factor's table falls in a link's sepset."""
    places[0], filled, stride, first = 0, 1, 1, layout.axis_starts[factor]
    for axis in range(layout.axis_starts[factor + 1] - first - 1, -1, -1):
        size = layout.sizes[layout.variables[first + axis]]
        step = stride if layout.axis_masks[link] >> axis & 1 else 0
        for label in range(1, size):
            block = pointer(places, label * filled)
            for entry in range(filled):
                block[entry] = places[entry] + label * step
        filled, stride = filled * size, stride * size if step else stride


@subroutine
def _add_cavities(
    layout: Layout, buffers: FactorBuffers, factor: int, scratch: FactorScratch
) -> tuple[int, float]:
    """Write a factor's totals, and return their number and their least."""
    costs, totals = pointer(layout.costs, layout.table_starts[factor]), pointer(scratch.totals, 0)
    entries = layout.table_starts[factor + 1] - layout.table_starts[factor]
    places = pointer(scratch.places, 0)
    for entry in range(entries):
        totals[entry] = costs[entry]
    for link in range(layout.link_starts[factor], layout.link_starts[factor + 1]):
        belief = pointer(buffers.known, layout.sepset_starts[layout.sepsets[link]])
        message = pointer(buffers.messages, layout.message_starts[link])
        _place_entries(layout, factor, link, places)
        for entry in range(entries):
            totals[entry] += belief[places[entry]] - message[places[entry]]
    least = math.inf
    for entry in range(entries):
        least = min(least, totals[entry])
    return entries, least


@subroutine
def _project(
    layout: Layout, factor: int, link: int, least: float, max_product: bool, scratch: FactorScratch
) -> None:
    """Marginalise the totals onto a sepset, by minimum or soft minimum, into `scratch.leasts`."""
    entries = layout.table_starts[factor + 1] - layout.table_starts[factor]
    size = _size(layout, link)
    totals, places = pointer(scratch.totals, 0), pointer(scratch.places, 0)
    leasts, sums = pointer(scratch.leasts, 0), pointer(scratch.sums, 0)
    _place_entries(layout, factor, link, places)
    for place in range(size):
        leasts[place], sums[place] = math.inf, 0.0
    for entry in range(entries):
        leasts[places[entry]] = min(leasts[places[entry]], totals[entry])
    if max_product:
        return
    for entry in range(entries):
        own = leasts[places[entry]]
        if own - least < _TRUSTED_GAP:
            sums[places[entry]] += scratch.potentials[entry]
        elif own < math.inf:
            sums[places[entry]] += math.exp(own - totals[entry])
    for place in range(size):
        if leasts[place] < math.inf:
            scale = least if leasts[place] - least < _TRUSTED_GAP else leasts[place]
            leasts[place] = scale - math.log(sums[place])


@subroutine
def _deliver(
    layout: Layout, buffers: FactorBuffers, link: int, projected: Any, damping: float
) -> float:
    """Take the cavity out of a projection, and make it the link's message; return its change."""
    start, size = layout.sepset_starts[layout.sepsets[link]], _size(layout, link)
    known, belief = pointer(buffers.known, start), pointer(buffers.beliefs, start)
    message, least, change = pointer(buffers.messages, layout.message_starts[link]), math.inf, 0.0
    for place in range(size):
        if projected[place] < math.inf:
            projected[place] = message[place] + (1 - damping) * (projected[place] - known[place])
            least = min(least, projected[place])
    for place in range(size):
        if projected[place] < math.inf:
            new = min(projected[place] - least, layout.cap)
            # A label that is all but ruled out may keep changing for ever, with no effect.
            moved = abs(new - message[place]) / max(1.0, new)
            change = max(change, moved if min(new, message[place]) < _TRUSTED_GAP else 0.0)
            belief[place] += new - message[place]
            message[place] = new
        elif belief[place] < math.inf:
            belief[place], change = math.inf, max(change, 1.0)
    return change


@subroutine
def _size(layout: Layout, link: int) -> int:
    return layout.message_starts[link + 1] - layout.message_starts[link]


@kernel
def update_by_draws(
    layout: Layout,
    buffers: FactorBuffers,
    factors: np.ndarray,
    key: np.uint64,
    counter: int,
    step: float,
    scratch: FactorScratch,
    drawn: np.ndarray,
) -> None:
    """Draw labels for a factor's variables, and move each message toward the table's line there.

    The lines are not normalised, so that no sum over the table is needed. `drawn` is
    [axes + 1, samples], and the factors must be the model's own.
    """
    samples = drawn.shape[1]
    for index in range(len(factors)):
        factor = factors[index]
        first, last = layout.link_starts[factor], layout.link_starts[factor + 1]
        entries, stride = drawn[last - first], 1
        entries[:] = layout.table_starts[factor]
        for link in range(last - 1, first - 1, -1):
            _draw(layout, buffers, link, key, counter, scratch.sums, drawn[link - first])
            for sample in range(samples):
                drawn[link - first, sample] *= stride
                entries[sample] += drawn[link - first, sample]
            stride *= _size(layout, link)
        for link in range(first, last):
            stride //= _size(layout, link)
            belief = pointer(buffers.beliefs, layout.sepset_starts[layout.sepsets[link]])
            message = pointer(buffers.messages, layout.message_starts[link])
            for label in range(_size(layout, link)):
                new = message[label] - math.log1p(-step)
                for sample in range(samples):
                    entry = entries[sample] - drawn[link - first, sample] + label * stride
                    new = _soft_minimum(new, layout.costs[entry] - math.log(step / samples))
                new = min(new, layout.cap)
                belief[label] += new - message[label]
                message[label] = new


@subroutine
def _draw(
    layout: Layout,
    buffers: FactorBuffers,
    link: int,
    key: Any,
    counter: int,
    running: Any,
    drawn: Any,
) -> None:
    """Draw one label from each stratum of a link's cavity, and shuffle them."""
    belief = pointer(buffers.known, layout.sepset_starts[layout.sepsets[link]])
    message, size = pointer(buffers.messages, layout.message_starts[link]), _size(layout, link)
    least, mass, samples = math.inf, 0.0, len(drawn)
    for label in range(size):
        least = min(least, belief[label] - message[label])
    for label in range(size):
        mass += math.exp(least - belief[label] + message[label])
        running[label] = mass
    offset, label = uniform(key, counter, link * (samples + 1)), 0
    for sample in range(samples):
        while label < size - 1 and running[label] <= (offset + sample) / samples * mass:
            label += 1
        other = int(
            np.float64(uniform(key, counter, link * (samples + 1) + sample + 1)) * (sample + 1)
        )
        drawn[sample] = drawn[other]
        drawn[other] = label


@subroutine
def _soft_minimum(a: float, b: float) -> float:
    return min(a, b) - (math.log1p(math.exp(-abs(a - b))) if max(a, b) < math.inf else 0.0)


@kernel
def decode(
    layout: Layout, buffers: FactorBuffers, scratch: FactorScratch, labels: np.ndarray
) -> None:
    """Choose each factor's best entry among those that agree with the labels so far, from -1."""
    for index in range(len(layout.order)):
        factor = layout.order[index]
        first, last = layout.axis_starts[factor], layout.axis_starts[factor + 1]
        entries, _ = _add_cavities(layout, buffers, factor, scratch)
        best = -1
        for entry in range(entries):
            agrees, rest = best < 0 or scratch.totals[entry] < scratch.totals[best], entry
            for axis in range(last - 1, first - 1 if agrees else last, -1):
                rest, label = divmod(rest, layout.sizes[layout.variables[axis]])
                chosen = labels[layout.variables[axis]]
                agrees &= chosen < 0 or chosen == label
            if agrees:
                best = entry
        for axis in range(last - 1, first - 1, -1):
            best, labels[layout.variables[axis]] = divmod(
                best, layout.sizes[layout.variables[axis]]
            )

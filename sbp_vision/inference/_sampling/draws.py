"""Random labels that depend on the seed, the iteration and the arc, and never on the thread."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, inline, subroutine
from ..._runtime.lanes import WIDTH, load, window

# The increment and the two multipliers of SplitMix64 (Steele, Lea and Flood, 2014).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)

_LEAP = 7  # vectors that a search passes with one sum across lanes


def seed_key(seed: int) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


@inline
def _mix(key: Any, counter: int) -> Any:
    bits = key + np.uint64(counter) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inline
def uniform(key: Any, iteration: int, arc: int) -> Float:
    """Return a number in [0, 1)."""
    return np.float32(np.intp(_mix(_mix(key, iteration), arc) >> np.uint64(40))) * np.float32(
        2**-24
    )


@inline
def uniforms(key: Any, iteration: int, counter: int) -> Any:
    """Return a vector of numbers in (0, 1): one draw of 32 bits, hashed with each lane's number."""
    bits = lanes.convert(lanes.ramp(), np.uint32) * 0x9E3779B9 + _mix(_mix(key, iteration), counter)
    bits = (bits ^ (bits >> 16)) * 0x85EBCA6B  # the finaliser of MurmurHash3
    bits = (bits ^ (bits >> 13)) * 0xC2B2AE35
    return (lanes.convert(lanes.convert(bits >> 10, np.int32), np.float32) + 0.5) * 2.0**-22


@inline
def draw(weights: Any, size: int, mass: Float, offset: Float, samples: int, drawn: Any) -> None:
    """Write the labels at which the running sum of `weights` passes ``(offset + i) / samples``."""
    block, before, inside = 0, np.float32(0), lanes.total(load(weights, 0))
    stratum, zero = mass / np.float32(samples), lanes.splat(0)
    for sample in range(samples):
        threshold = (offset + np.float32(sample)) * stratum
        while before + inside <= threshold and block + (_LEAP + 1) * WIDTH < size:
            ahead = load(weights, block + WIDTH)
            for vector in range(2, _LEAP + 1):
                ahead += load(weights, block + vector * WIDTH)
            passed = before + inside + lanes.total(ahead)
            if passed > threshold:
                break
            before, block = passed, block + (_LEAP + 1) * WIDTH
            inside = lanes.total(load(weights, block))
        while before + inside <= threshold and block + WIDTH < size:
            before, block = before + inside, block + WIDTH
            inside = lanes.total(load(weights, block))
        own = load(weights, block)
        sums = own + window(zero, own, 15)
        sums += window(zero, sums, 14)
        sums += window(zero, sums, 12)
        sums += window(zero, sums, 8)
        found = lanes.first_true((sums > threshold - before) & (own > 0))
        drawn[sample] = block + found if found < WIDTH else _last_possible(weights, block + WIDTH)


@subroutine
def _last_possible(weights: Any, stop: int) -> int:
    """Return the label to draw when rounding leaves the running sum short of its threshold."""
    label = stop - 1
    while label > 0 and not weights[label] > 0:
        label -= 1
    return label

import re
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.denoising import denoise_planes
from tests.denoising.naive import add_noise

pytestmark = pytest.mark.filterwarnings("error")


class Reader:
    def __init__(self, array):
        self.array, self.shape, self.reads = array, array.shape, []

    def __getitem__(self, index):
        self.reads.append(index)
        return self.array[index]


@pytest.mark.parametrize(("axes", "leading"), [("TZCYX", 3), ("CZTYX", 3), ("ZTYXC", 2)])
def test_each_plane_is_read_once_in_order_and_gives_the_arrays_bits(hyperstack, axes, leading):
    stack = hyperstack.transpose(["TZCYX".index(letter) for letter in axes])
    reader, mask = Reader(stack), stack % 41 == 0
    options = {"axes": axes, "return_std": True}
    images, stds, sigmas = zip(
        *denoise_planes(reader, 10, mask=Reader(mask), **options), strict=True
    )
    assert reader.reads == list(np.ndindex(stack.shape[:leading]))
    assert sigmas == pytest.approx([10] * len(sigmas))
    for planes, whole in zip(
        (images, stds), sv.denoise(stack, 10, mask=mask, **options), strict=True
    ):
        assert np.array_equal(np.reshape(planes, stack.shape), whole)


def test_an_iterable_is_read_only_a_window_ahead_and_may_reuse_its_buffer(video):
    frames, read = np.concatenate([video, video[::-1] + 1])[:, :24, :24], []

    def decoder(buffer):
        for frame in frames:
            buffer[:] = frame
            read.append(1)
            yield buffer

    expected = sv.denoise(frames, axes="TYX")
    results = denoise_planes(decoder(frames[0].copy()), axes="TYX", workers=1)
    for number, (result, frame) in enumerate(zip(results, expected, strict=True)):
        assert len(read) <= number + 5
        assert np.array_equal(result.image, frame)


def test_one_image_is_a_stack_too(noisy):
    (result,) = denoise_planes(noisy, axes="YX")
    assert np.array_equal(result.image, sv.denoise(noisy))
    assert (result.std, result.sigma) == (None, pytest.approx(sv.estimate_sigma(noisy)))
    assert list(denoise_planes([], axes="TYX")) == []


@pytest.mark.parametrize(("axes", "shape"), [("TYX", (128, 128)), ("TYXS", (96, 128, 3))])
def test_the_budget_that_a_refusal_or_a_warning_names_suffices_and_is_kept(axes, shape):
    def frames(count):
        return (add_noise(np.zeros(shape), 9, seed) for seed in range(count))

    def peak(budget):
        tracemalloc.start()
        try:
            assert sum(1 for _ in denoise_planes(frames(14), max_memory=budget, **options)) == 14
            return tracemalloc.get_traced_memory()[1] / sv.runtime.parse_size(budget)
        finally:
            tracemalloc.stop()

    options = {"axes": axes, "return_std": True}
    list(denoise_planes(frames(2), **options))
    with pytest.raises(MemoryError) as refusal:
        denoise_planes(frames(14), max_memory="1MB", **options)
    with pytest.warns(UserWarning, match="fewer planes") as caught:
        assert peak(re.search(r"needs (\S+)", str(refusal.value))[1]) <= 1
    assert 0.4 < peak(str(caught[0].message).split()[-1]) <= 1


def test_progress_counts_planes_and_leaves_the_callers_own_tasks_alone(hyperstack):
    seen = []

    @contextmanager
    def listener(title, steps):
        yield lambda: seen.append((title, steps))

    with sv.runtime.reporting(listener):
        for _ in denoise_planes(hyperstack[:, 0, 0], axes="TYX"):
            with sv.runtime.task("Writing", 2) as advance:
                advance()
    assert seen == [("Denoising", 4), ("Writing", 2)] * 4


@pytest.mark.parametrize(
    ("planes", "axes", "error", "words"),
    [
        (np.zeros((9, 9, 3)), "YXT", ValueError, "must come before"),
        (np.zeros((0, 9, 9)), "TYX", ValueError, "empty"),
        (iter([np.eye(9)]), "TZYX", TypeError, "one leading axis"),
        ([np.eye(9)], "TYXS", ValueError, r"\(9, 9\) has 2"),
        ([np.eye(9), np.eye(8)], "TYX", ValueError, r"plane 1 is \(8, 8\)"),
    ],
)
def test_wrong_planes_are_refused(planes, axes, error, words):
    with pytest.raises(error, match=words):
        list(denoise_planes(planes, axes=axes))

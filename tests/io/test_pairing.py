from pathlib import Path

import pytest

from sbp_vision.io._pairing import pair_frames


def test_a_pair_that_is_far_apart_in_time_is_named():
    """With so many drops the frame interval is overrated, and neighbouring frames get paired."""
    left, right = (
        [Path(f"{1_700_000_000_000 + 50 * frame + offset}.png") for frame in frames]
        for frames, offset in (((0, 2, 4, 6), 0), ((0, 3, 6), 1))
    )
    with pytest.warns(UserWarning, match="no partner|apart") as caught:
        pair_frames(left, right)
    assert str(caught[0].message).endswith("wrong disparity: 1700000000200.png")

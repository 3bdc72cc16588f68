"""The range of disparities to search."""

from typing import NamedTuple

from ..mrf._checks import check_number


class DisparityRange(NamedTuple):
    """Whole disparities, in pixels; both ends are included."""

    low: int
    high: int

    @property
    def labels(self) -> int:
        return self.high - self.low + 1

    def within(self, width: int) -> "DisparityRange":
        """Drop the disparities that put every match outside the other view."""
        return DisparityRange(max(self.low, 1 - width), min(self.high, width - 1))


def checked_ends(low: int | None, high: int | None, width: int) -> tuple[int | None, int | None]:
    """Return the user's ends of the range; None stands for one that is to be found."""
    low, high = _whole("min_disparity", low), _whole("max_disparity", high)
    if low is None and high is not None:
        low = 0
        if high < 0:
            raise ValueError(
                f"max_disparity ({high}) is below the default minimum of 0; give min_disparity too"
            )
    if low is not None and high is not None and low > high:
        raise ValueError(f"min_disparity ({low}) is above max_disparity ({high}); exchange them")
    if (low is not None and low >= width) or (high is not None and high <= -width):
        raise ValueError(
            f"views {width} pixels wide overlap only at disparities from {1 - width} to "
            f"{width - 1}, and the range lies outside those; leave it out to have it found"
        )
    return low, high


def _whole(name: str, value: float | None) -> int | None:
    if value is None:
        return None
    if isinstance(value, float) and value.is_integer():
        return int(value)
    check_number(name, value, whole=True)
    return int(value)

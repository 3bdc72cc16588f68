"""The two views of a stereo pair."""

from typing import NamedTuple

from .._views.view import GREY_STEPS, PIXEL_GRAIN, View, block_means, shrink_colour

__all__ = ["GREY_STEPS", "PIXEL_GRAIN", "View", "Views", "block_means", "shrink_colour"]


class Views(NamedTuple):
    left: View
    right: View

    @property
    def shape(self) -> tuple[int, int]:
        height, width = self.left.grey.shape
        return height, width

    def rows(self, rows: slice) -> "Views":
        return Views(self.left.rows(rows), self.right.rows(rows))

"""What each quality does. Trained parameters are in its weight file instead."""

from dataclasses import dataclass

#: Nats for each unit of the cost volume, which holds bytes.
COST_UNIT = 0.025

#: Nats for a depth discontinuity at an edge weight of 1; the most that the fast sweep takes.
DISCONTINUITY_COST = 17.0

#: Pixels by which the views' disparities may differ in the left-right consistency check.
LEFT_RIGHT_TOLERANCE = 1.5


@dataclass(frozen=True)
class MedianRound:
    """A weighted median of its neighbours replaces each uncertain node's disparity."""

    name: str
    skip_above: float = 3.0  # confidence logit above which a node off depth edges is kept
    refines_subpixel: bool = False  # whether sub-pixel refinement follows


@dataclass(frozen=True)
class PlaneRound:
    """Planes are proposed from the surface so far, and the engine gives one to each cell."""

    name: str
    planes: int
    cell: int  # nodes along a cell's side


@dataclass(frozen=True)
class EnsembleMember:
    """One more run of the multi-scale ensemble, on a resized or flipped copy of the views."""

    quality: str
    zoom: float
    upside_down: bool


@dataclass(frozen=True)
class Quality:
    name: str
    block: int  # pixels along a node's side
    rounds: tuple[MedianRound | PlaneRound, ...]
    slants: int  # the most dominant planes that get labels of their own
    node_bytes: int  # the most that a node's maps, features and pixels take at one time
    #: One keeps a single volume of beliefs alive. Two suit volumes too small for several threads.
    views_at_once: int = 1
    learned_embeddings: bool = False  # whether a U-Net's matching cost adds to the census costs
    ensemble: tuple[EnsembleMember, ...] = ()  # a large frame goes without them


_EVERYWHERE = float("inf")  # filters the confident nodes too, which averages out their noise

QUALITIES = {
    quality.name: quality
    for quality in (
        Quality(
            "accurate",
            2,
            (
                MedianRound("wide"),
                PlaneRound("planes", 32, 4),
                MedianRound("middle", refines_subpixel=True),
                MedianRound("close", _EVERYWHERE),
            ),
            slants=2,
            node_bytes=450,
        ),
        Quality("fast", 4, (MedianRound("wide"),), slants=1, node_bytes=900, views_at_once=2),
        Quality(
            "best",
            2,
            (
                MedianRound("wide"),
                PlaneRound("planes", 48, 4),
                MedianRound("middle"),
                PlaneRound("facets", 96, 2),
                MedianRound("near", _EVERYWHERE, refines_subpixel=True),
                MedianRound("close", _EVERYWHERE),
            ),
            slants=3,
            node_bytes=2200,
            learned_embeddings=True,
            ensemble=(
                EnsembleMember("accurate", 1.4, False),
                EnsembleMember("accurate", 1, True),
                EnsembleMember("accurate", 0.5, True),
            ),
        ),
    )
}

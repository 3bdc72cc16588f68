"""What each quality does. Everything that is fitted is in its weight file instead."""

from dataclasses import dataclass

#: Nats for each unit of a node's costs, which are bytes.
COST_UNIT = 0.025

#: Nats for a depth edge across the strongest bond; the most that the engine's fast sweep takes.
STRONGEST_STEP = 17.0


@dataclass(frozen=True)
class VoteRound:
    """The nodes around each doubtful one vote on its disparity."""

    name: str
    sure: float = 3.0  # log-odds above which a node away from depth edges needs no vote
    polishes: bool = False  # whether the result is then aligned to a part of a pixel again


@dataclass(frozen=True)
class PlaneRound:
    """Planes are proposed from the surface so far, and the engine gives one to each cell."""

    name: str
    planes: int
    cell: int  # nodes along a cell's side


@dataclass(frozen=True)
class Companion:
    """One more run, on a changed copy of the views, which then votes with the others."""

    quality: str
    zoom: float
    upside_down: bool


@dataclass(frozen=True)
class Quality:
    name: str
    block: int  # pixels along a node's side
    rounds: tuple[VoteRound | PlaneRound, ...]
    node_bytes: int  # the most that a node's maps, cues and pixels take at one time
    #: One keeps a single volume of beliefs alive. Two suit volumes too small for several threads.
    views_at_once: int = 1
    learned_features: bool = False  # whether a convolutional network adds to the census costs
    companions: tuple[Companion, ...] = ()  # a large frame goes without them


_EVERYWHERE = float("inf")  # such a vote takes in the sure nodes too, and averages out their noise

QUALITIES = {
    quality.name: quality
    for quality in (
        Quality(
            "accurate",
            2,
            (
                VoteRound("wide"),
                PlaneRound("planes", 32, 4),
                VoteRound("middle", polishes=True),
                VoteRound("close", _EVERYWHERE),
            ),
            node_bytes=450,
        ),
        Quality("fast", 4, (VoteRound("wide"),), node_bytes=900, views_at_once=2),
        Quality(
            "best",
            2,
            (
                VoteRound("wide"),
                PlaneRound("planes", 48, 4),
                VoteRound("middle"),
                PlaneRound("facets", 96, 2),
                VoteRound("near", _EVERYWHERE, polishes=True),
                VoteRound("close", _EVERYWHERE),
            ),
            node_bytes=2200,
            learned_features=True,
            companions=(
                Companion("accurate", 1.4, False),
                Companion("accurate", 1, True),
                Companion("accurate", 0.5, True),
            ),
        ),
    )
}

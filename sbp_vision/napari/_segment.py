"""The widget that segments an image layer from scribbles in a labels layer."""

from typing import Any

import napari
import numpy as np
from napari.layers import Labels
from qtpy.QtWidgets import QDoubleSpinBox

import sbp_vision as sv

from ._layers import finest, loaded, placement, position
from ._panel import LayerChoice, Panel, Work, is_input

_SEGMENTED = "sbp-vision segmentation of"  # a key in a layer's metadata, for its image's identifier
_MOST_AXES = 3


class SegmentWidget(Panel):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.image = self.row(
            "Image", LayerChoice(napari_viewer, is_input), "An image or a volume."
        )
        self.scribbles = self.row(
            "Scribbles",
            LayerChoice(napari_viewer, _is_scribbles),
            "A labels layer with strokes of two labels or more; one may be the background.",
        )
        self.smoothness = self.row("Smoothness", QDoubleSpinBox(), "More gives shorter boundaries.")
        self.smoothness.setRange(0.1, 10)
        self.smoothness.setSingleStep(0.1)
        self.smoothness.setValue(1)
        self.new = self.button("New scribbles", self._add_scribbles)
        self.run = self.button("Segment", self._work)

    def _chosen_image(self) -> Any:
        if (layer := self.image.layer()) is None:
            raise ValueError("there is no image layer; open an image first")
        return layer

    def _add_scribbles(self) -> None:
        image = self._chosen_image()
        blank = np.zeros(finest(image).shape[: image.ndim], np.uint8)
        added = self.viewer.add_labels(blank, name=f"{image.name} scribbles", **placement(image))
        added.mode = "paint"
        self.scribbles.choose(added)
        self.message.setText("Paint a stroke of its own label on each region, background included.")

    def _work(self) -> Work:
        image, scribbles = self._chosen_image(), self.scribbles.layer()
        if scribbles is None:
            raise ValueError("there is no labels layer; press New scribbles, and paint on it")
        data, marks = finest(image), finest(scribbles)
        if (shape := tuple(data.shape[: image.ndim])) != tuple(marks.shape):
            raise ValueError(
                f"the scribbles have shape {tuple(marks.shape)}, and the image {shape}; "
                "New scribbles adds a layer that fits"
            )
        at = position(image, self.viewer.dims)[:-_MOST_AXES]  # of a series, the volume on show
        crop, first = tuple(slice(each, each + 1) for each in at), (0,) * len(at)
        options = {"smoothness": self.smoothness.value(), "spacing": abs(image.scale[len(at) :])}

        def compute() -> np.ndarray:
            strokes = loaded(marks, crop)[first].copy()  # the user may paint on meanwhile
            labels = sv.segment(loaded(data, crop)[first], strokes, **options).labels
            return labels.reshape((1,) * len(at) + labels.shape)

        def present(labels: np.ndarray) -> str:
            key = {_SEGMENTED: (str(image.unique_id), at)}
            for layer in self.viewer.layers:
                if layer.metadata.get(_SEGMENTED) == key[_SEGMENTED]:
                    layer.data = labels
                    return f"Updated {layer.name}."
            where = placement(image, at + [0] * (image.ndim - len(at)))
            name = f"{image.name} segmented"
            added = self.viewer.add_labels(labels, name=name, opacity=0.4, metadata=key, **where)
            if scribbles in self.viewer.layers:
                self.viewer.layers.selection.active = scribbles
            return f"Added {added.name}. Where it is wrong, paint more and segment again."

        return compute, present


def _is_scribbles(layer: Any) -> bool:
    return isinstance(layer, Labels) and _SEGMENTED not in layer.metadata

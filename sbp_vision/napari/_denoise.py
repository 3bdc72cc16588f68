"""The widget that denoises an image layer."""

from typing import Any

import napari
import numpy as np
from qtpy.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QLineEdit

import sbp_vision as sv

from ._layers import Crop, appearance, finest, guess_axes, loaded, placement, visible_part
from ._panel import IS_ERROR, IS_PREVIEW, LayerChoice, Panel, Work, is_input


class DenoiseWidget(Panel):
    def __init__(self, napari_viewer: napari.Viewer) -> None:
        super().__init__(napari_viewer)
        self.image = self.row("Image", LayerChoice(napari_viewer, is_input), "The noisy layer.")
        self.axes = self.row(
            "Axes",
            QLineEdit(),
            "A letter for each axis. Y and X span an image, and S is colour. Along Z and T, "
            "neighbouring planes are fused. Any other letter holds separate images.",
        )
        self.sigma = self.row(
            "Sigma", QLineEdit(), "The standard deviation of white noise, in the layer's units."
        )
        self.sigma.setPlaceholderText("estimated")
        self.noise = self._choice(
            "Noise",
            "gaussian poisson impulse stripes rician",
            "gaussian suits most sensors; poisson takes counts; rician, MRI magnitudes.",
        )
        self.mosaic = self._choice("Mosaic", "none RGGB BGGR GRBG GBRG", "A Bayer pattern.")
        self.quality = self._choice("Quality", "fast best draft", "best is several times slower.")
        self.strength = self.row("Strength", QDoubleSpinBox(), "A factor on the assumed noise.")
        self.strength.setRange(0, 5)
        self.strength.setSingleStep(0.1)
        self.strength.setValue(1)
        self.error_bars = self.row(
            "Error bars", QCheckBox(), "Add a layer with the error to expect at each pixel."
        )
        self.preview = self.button("Preview", lambda: self._work(is_preview=True))
        self.preview.setToolTip("Denoise only the part that is in view.")
        self.run = self.button("Denoise", lambda: self._work(is_preview=False))
        self.image.currentIndexChanged.connect(self._guess_axes)
        self._guess_axes()

    def _choice(self, label: str, names: str, tip: str) -> QComboBox:
        choice = self.row(label, QComboBox(), tip)
        choice.addItems(names.split())
        return choice

    def _guess_axes(self, _: int = 0) -> None:
        layer = self.image.layer()
        self.axes.setText("" if layer is None else guess_axes(layer, self.viewer.dims.axis_labels))

    def _options(self, layer: Any) -> dict[str, Any]:
        axes, shape = self.axes.text().strip().upper(), tuple(finest(layer).shape)
        if len(axes) != len(shape):
            raise ValueError(f"the layer has shape {shape}; give a letter for each axis in Axes")
        try:
            sigma = float(text.replace(",", ".")) if (text := self.sigma.text().strip()) else None
        except ValueError:
            raise ValueError("Sigma must be a number, or empty to have it estimated") from None
        return {
            "sigma": sigma,
            "axes": axes,
            "noise": self.noise.currentText(),
            "mosaic": self.mosaic.currentText() if self.mosaic.currentIndex() else None,
            "quality": self.quality.currentText(),
            "strength": self.strength.value(),
            "return_std": self.error_bars.isChecked(),
        }

    def _work(self, is_preview: bool) -> Work:
        if (layer := self.image.layer()) is None:
            raise ValueError("there is no image layer; open an image first")
        options, data = self._options(layer), finest(layer)
        read: Crop = ()
        kept: Crop = ()
        if is_preview:
            read, kept = visible_part(layer, self.viewer, options["axes"])
        corner = [outer.start + inner.start for outer, inner in zip(read, kept, strict=True)]

        def compute() -> tuple[list[np.ndarray], bool]:
            noisy = loaded(data, read)
            whole = sv.denoise(noisy, **options)
            results = [each[kept] for each in (whole if options["return_std"] else [whole])]
            return results, np.array_equal(results[0], noisy[kept], equal_nan=True)

        def present(outcome: tuple[list[np.ndarray], bool]) -> str:
            results, is_unchanged = outcome
            for former in [each for each in self.viewer.layers if IS_PREVIEW in each.metadata]:
                self.viewer.layers.remove(former)
            name = f"{layer.name} {'preview' if is_preview else 'denoised'}"
            marks = {IS_PREVIEW: True} if is_preview else {}
            shared = placement(layer, corner) | {"metadata": marks}
            added = self.viewer.add_image(results[0], name=name, **shared, **appearance(layer))
            for std in results[1:]:
                marked = shared | {"metadata": {**marks, IS_ERROR: True}}
                self._add_error_bars(std, layer.rgb, name=f"{name} error", **marked)
            self.viewer.layers.selection.active = added
            if is_unchanged:
                advice = "If the image is noisy, give Sigma or raise Strength."
                return f"Added {added.name}, but nothing was removed. {advice}"
            alone = "Q" in options["axes"]
            hint = " Each plane was denoised alone; Z or T in Axes would use its neighbours."
            return f"Added {added.name}." + hint * alone

        return compute, present

    def _add_error_bars(self, std: np.ndarray, is_colour: bool, **arguments: Any) -> None:
        std = np.sqrt(np.square(std[..., :3]).mean(-1)) if is_colour else std
        limits = 0, float(np.nanmax(std)) or 1
        self.viewer.add_image(
            std, rgb=False, colormap="magma", contrast_limits=limits, visible=False, **arguments
        )

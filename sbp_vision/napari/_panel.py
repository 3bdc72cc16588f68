"""What the widgets share: a form, buttons, a progress bar and a line for messages."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from ._background import BackgroundJob, describe

#: What runs in the background, and what then shows its result and returns a message.
Work = tuple[Callable[[], Any], Callable[[Any], str]]

#: Keys in a layer's metadata.
IS_PREVIEW, IS_ERROR = "sbp-vision preview", "sbp-vision error bars"

_POLLING_MS = 50
_LEAST_WIDTH = 280  # pixels


def is_input(layer: Any) -> bool:
    return isinstance(layer, Image) and not {IS_PREVIEW, IS_ERROR} & set(layer.metadata)


class LayerChoice(QComboBox):
    """The viewer's layers of one kind. The choice stays when layers come and go."""

    def __init__(self, viewer: Any, accepts: Callable[[Any], bool]) -> None:
        super().__init__()
        self._viewer, self._accepts, self._layers = viewer, accepts, list[Any]()
        self.setSizeAdjustPolicy(self.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        for event in "inserted", "removed", "renamed":
            if hasattr(viewer.layers.events, event):  # older releases announce no new names
                getattr(viewer.layers.events, event).connect(self._refresh)
        self._refresh()
        if (active := viewer.layers.selection.active) is not None and accepts(active):
            self.choose(active)

    def layer(self) -> Any:
        return self._layers[self.currentIndex()] if self._layers else None

    def choose(self, layer: Any) -> None:
        self.setCurrentIndex(self._layers.index(layer))

    def _refresh(self, _: Any = None) -> None:
        former = self.layer()
        self._layers = [layer for layer in self._viewer.layers if self._accepts(layer)]
        stays = former is not None and former in self._layers
        self.blockSignals(True)
        self.clear()
        self.addItems([layer.name for layer in self._layers])
        if stays:
            self.choose(former)
        self.blockSignals(False)
        if not stays:
            self.currentIndexChanged.emit(self.currentIndex())


class Panel(QWidget):
    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer, self.form = viewer, QFormLayout()
        self.job: BackgroundJob | None = None
        self.progress, self.cancel, self.message = QProgressBar(), QPushButton("Cancel"), QLabel()
        self.message.setWordWrap(True)
        self.message.setTextFormat(Qt.TextFormat.PlainText)
        self.message.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.cancel.clicked.connect(self._cancel)
        self._buttons, self._button_row, running = list[QPushButton](), QHBoxLayout(), QHBoxLayout()
        running.addWidget(self.progress)
        running.addWidget(self.cancel)
        column = QVBoxLayout(self)
        for part in self.form, self._button_row, running:
            column.addLayout(part)
        column.addWidget(self.message)
        column.addStretch()
        self.setMinimumWidth(_LEAST_WIDTH)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._watch)
        self._show_running(False)

    def row(self, label: str, field: Any, tip: str) -> Any:
        field.setToolTip(tip)
        self.form.addRow(label, field)
        return field

    def button(self, label: str, prepare: Callable[[], Work | None]) -> QPushButton:
        """Add a button. `prepare` reads the form on the interface's thread, and may raise."""
        button = QPushButton(label)
        button.clicked.connect(lambda: self._start(prepare))
        self._buttons.append(button)
        self._button_row.addWidget(button)
        return button

    def _start(self, prepare: Callable[[], Work | None]) -> None:
        try:
            work = prepare()
        except Exception as error:
            self._fail(describe(error))
            return
        if work:
            self.job, self._present = BackgroundJob(work[0]), work[1]
            self.destroyed.connect(self.job.cancel)
            self._show_running(True)
            self._watch()

    def _cancel(self) -> None:
        if self.job:
            self.job.cancel()

    def _watch(self) -> None:
        if (job := self.job) is None:
            return
        if job.thread.is_alive():
            self.progress.setRange(0, job.steps)
            self.progress.setValue(job.done)
            self.message.setText("Cancelling…" if job.is_cancelled else job.status)
            return
        self.destroyed.disconnect(job.cancel)
        self.job = None
        self._show_running(False)
        if job.is_cancelled:
            self.message.setText("Cancelled.")
        elif job.error:
            self._fail(job.error)
        else:
            try:
                said = self._present(job.result)
            except Exception as error:
                self._fail(describe(error))
            else:
                self.message.setText("\n\nWarning: ".join([said, *job.warnings]))

    def _fail(self, cause: str) -> None:
        self.message.setText(f"Error: {cause}")

    def _show_running(self, is_running: bool) -> None:
        self.progress.setVisible(is_running)
        self.cancel.setVisible(is_running)
        for button in self._buttons:
            button.setEnabled(not is_running)
        if is_running:
            self._timer.start(_POLLING_MS)
        else:
            self._timer.stop()

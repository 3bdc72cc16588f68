"""The widgets in a real window. Without a screen, run them under ``xvfb-run``."""

import os
import sys

import dask.array as da
import numpy as np
import pytest
from skimage import data

import sbp_vision as sv

napari = pytest.importorskip("napari")
if sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ):
    pytest.skip("there is no screen; use xvfb-run", allow_module_level=True)

CLEAN = data.camera()[:256, 128:384]
NOISY = np.float32(np.random.default_rng(0).normal(CLEAN, 20))


@pytest.fixture(scope="module")
def window():
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window):
    yield window
    window.window.remove_dock_widget("all")
    window.layers.clear()


def docked(viewer, name):
    from sbp_vision.napari import _denoise, _segment

    widget = {"Denoise": _denoise.DenoiseWidget, "Segment": _segment.SegmentWidget}[name](viewer)
    viewer.window.add_dock_widget(widget, name=name)
    return widget


def finish(widget):
    from qtpy.QtCore import QEventLoop
    from qtpy.QtWidgets import QApplication

    while widget.job:
        QApplication.processEvents(QEventLoop.ProcessEventsFlag.WaitForMoreEvents)
    return widget.message.text()


def test_a_result_lies_on_its_layer_with_error_bars(viewer):
    viewer.add_image(NOISY, name="a", scale=(0.5, 0.25), translate=(3, 4), colormap="green")
    widget = docked(viewer, "Denoise")
    widget.error_bars.setChecked(True)
    widget.run.click()
    assert not widget.run.isEnabled()
    assert finish(widget) == "Added a denoised."
    result, errors = viewer.layers["a denoised"], viewer.layers["a denoised error"]
    clean, std = sv.denoise(NOISY, return_std=True)
    assert np.array_equal(result.data, clean)
    assert np.array_equal(errors.data, std)
    assert (viewer.layers.selection.active, widget.image.count()) == (result, 2)
    assert (*result.scale, *result.translate, result.colormap.name) == (0.5, 0.25, 3, 4, "green")


@pytest.mark.parametrize("multiscale", [False, True])
def test_a_preview_is_the_visible_part_of_the_current_plane(viewer, multiscale):
    noisy = np.float32(np.random.default_rng(0).normal(CLEAN, 20, (9, 256, 256)))
    stack = da.from_array(noisy, (1, 256, 256))
    stack = [stack, stack[:, ::2, ::2]] if multiscale else stack
    viewer.add_image(stack, name="a", scale=(2, 0.5, 0.5), axis_labels=("z", "y", "x"))
    widget = docked(viewer, "Denoise")
    assert widget.axes.text() == "ZYX"
    viewer.dims.set_current_step(0, 5)
    camera = getattr(viewer, "scene", viewer).camera
    camera.center, camera.zoom = (80, 90), 4 * camera.zoom
    for _ in range(2):
        viewer.screenshot(flash=False)  # a layer learns what is in view when it is drawn
        widget.preview.click()
        finish(widget)
    (preview,) = viewer.layers[1:]
    plane, top, left = np.rint(preview.translate / preview.scale).astype(int)
    assert (plane, len(preview.data)) == (5, 1)
    assert preview.data.size < NOISY.size
    rows, columns = preview.data.shape[1:]
    assert top < 160 < top + rows
    assert left < 180 < left + columns
    assert np.std(preview.data[0] - CLEAN[top : top + rows, left : left + columns]) < 8


def test_colour_has_one_layer_of_error_bars(viewer):
    viewer.add_image(data.astronaut()[:64, :64], name="a")
    widget = docked(viewer, "Denoise")
    widget.sigma.setText("2,5")
    widget.error_bars.setChecked(True)
    widget.run.click()
    finish(widget)
    assert [layer.data.shape for layer in viewer.layers] == [(64, 64, 3)] * 2 + [(64, 64)]


def test_a_run_that_removes_nothing_says_so(viewer):
    viewer.add_image(np.full((64, 64), 9, np.uint8))
    widget = docked(viewer, "Denoise")
    widget.run.click()
    assert "nothing was removed" in finish(widget)


def test_errors_are_messages(viewer):
    widget = docked(viewer, "Denoise")
    widget.run.click()
    assert finish(widget).startswith("Error: there is no image layer")
    viewer.add_image(NOISY)
    widget.noise.setCurrentText("poisson")
    widget.run.click()
    assert finish(widget).startswith("Error: noise='poisson' takes counts")
    assert widget.run.isEnabled()


def test_a_cancelled_run_adds_nothing(viewer):
    viewer.add_image(np.broadcast_to(NOISY, (500, 256, 256)))
    widget = docked(viewer, "Denoise")
    widget.run.click()
    job = widget.job
    widget.cancel.click()
    assert (finish(widget), len(viewer.layers)) == ("Cancelled.", 1)
    assert job.done < 500


@pytest.mark.parametrize("leading", [(), (2, 3)])
def test_scribbles_become_a_segmentation_that_can_be_corrected(viewer, leading):
    truth = np.hypot(*np.indices((48, 48)) - 24) < 14
    viewer.add_image(
        np.random.default_rng(0).normal(100.0 * truth, 5, (*leading, 48, 48)), name="a"
    )
    widget = docked(viewer, "Segment")
    widget.new.click()
    widget.run.click()
    assert finish(widget).startswith("Error:")
    strokes = viewer.layers["a scribbles"].data
    strokes[..., 2:4, 2:46], strokes[..., 22:26, 18:30] = 1, 5
    for said in "Added", "Updated":
        widget.run.click()
        assert finish(widget).startswith(said)
    assert np.mean(viewer.layers["a segmented"].data == np.where(truth, 5, 1)) > 0.99

"""The denoiser's networks on our kernels, on ONNX Runtime and on OpenCV's dnn."""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from typing import Any

import cv2
import numpy as np

from benchmarks._report import Table, best_times
from sbp_vision.denoising._pilot.estimate import CONDITIONS, FEATURES
from sbp_vision.denoising._weights import WEIGHTS, unet

_HEIGHT, _WIDTH = 328, 488  # an image of BSD68, grown to whole cells


def as_onnx(name: str) -> bytes:
    """Return the named network for white noise, with fixed sizes and channels first."""
    from onnx import TensorProto, helper, numpy_helper

    with np.load(WEIGHTS / f"{name}.npz") as stored:
        arrays = {key: stored[key].astype(np.float32) for key in stored}
    nodes: list[Any] = []
    constants: list[Any] = []

    def node(kind: str, *inputs: str, **attributes: object) -> str:
        nodes.append(helper.make_node(kind, inputs, [f"value{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    def convolve(layer: str, source: str) -> str:
        weight = arrays[f"{layer}_weight"].transpose(3, 2, 0, 1)
        bias = np.atleast_2d(arrays.get(f"{layer}_bias", np.zeros(len(weight), np.float32)))[0]
        for kind, array in ("weight", weight), ("bias", bias):
            constants.append(numpy_helper.from_array(array.copy(), f"{layer}_{kind}"))
        size = weight.shape[2]
        shape = {"strides": [2 if size == 2 else 1] * 2, "pads": [int(size == 3)] * 4}
        inputs = source, f"{layer}_weight", f"{layer}_bias"
        return node("Conv", *inputs, kernel_shape=[size] * 2, **shape)

    def refine(stage: str, planes: str) -> str:
        for block in sorted({key[: len(stage) + 1] for key in arrays if key.startswith(stage)}):
            hidden = node("Relu", convolve(f"{block}a", planes))
            planes = node("Add", convolve(f"{block}b", hidden), planes)
        return planes

    def descend(level: int, finer: str) -> str:
        planes = refine(f"before{level}", convolve(f"down{level}", finer))
        if f"down{level + 1}_weight" in arrays:
            planes = node("Add", descend(level + 1, planes), planes)
        cells = convolve(f"up{level}", refine(f"after{level}", planes))
        return node("DepthToSpace", cells, blocksize=2)

    last, outputs = descend(0, "features"), arrays["up0_weight"].shape[3] // 4
    ends = [
        [helper.make_tensor_value_info(end, TensorProto.FLOAT, (1, channels, _HEIGHT, _WIDTH))]
        for end, channels in (("features", FEATURES), (last, outputs))
    ]
    graph = helper.make_graph(nodes, name, *ends, constants)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)])
    return model.SerializeToString()


def _runtimes(name: str, features: np.ndarray) -> Iterator[tuple[str, Callable[[], np.ndarray]]]:
    """Yield each runtime's call, which takes the features in the layout that suits it."""
    inputs, white = unet(name).inputs(_HEIGHT, _WIDTH), np.eye(CONDITIONS, dtype="f4")[0]
    inputs.inner[:] = np.moveaxis(features[0], 0, 2)
    yield "our kernels", lambda: np.moveaxis(unet(name)(inputs, white, 1).inner, 2, 0)
    model = as_onnx(name)
    if find_spec("onnxruntime"):
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
        title = f"ONNX Runtime {onnxruntime.__version__}"
        yield title, lambda: session.run(None, {"features": features})[0][0]
    network = cv2.dnn.readNetFromONNX(np.frombuffer(model, np.uint8))

    def with_opencv() -> np.ndarray:
        network.setInput(features)
        return network.forward()[0]

    yield f"OpenCV {cv2.__version__} dnn", with_opencv


def runtimes() -> list[Table]:
    """Return one table, or none if the package `onnx`, which writes the graph, is absent."""
    if not find_spec("onnx"):
        return []
    features = np.random.default_rng(0).standard_normal((1, FEATURES, _HEIGHT, _WIDTH), np.float32)
    rows, threads = [], cv2.getNumThreads()
    cv2.setNumThreads(1)
    try:
        for name in "luma", "chroma":
            calls = dict(_runtimes(name, features))
            ours, times = calls["our kernels"](), best_times(*calls.values())
            for (runtime, call), seconds in zip(calls.items(), times, strict=True):
                difference = f"{np.abs(call() - ours).max():.0e}"
                rows.append((name, runtime, 1000 * seconds, seconds / times[0], difference))
    finally:
        cv2.setNumThreads(threads)
    method = (
        f"The shipped networks on {_WIDTH} × {_HEIGHT} pixels, with one thread. We would take a "
        "library unless our kernels were at least 1.3 times as fast."
    )
    columns = "network", "runtime", "ms", "time / ours", "greatest difference from ours"
    return [Table("Our kernels beside the libraries", method, columns, rows)]

import numpy as np
import pytest

from sbp_vision._runtime.networks.convolution import dense, pack
from sbp_vision._runtime.networks.unet import UNet

FEATURES, OUTPUTS, CONDITIONS = 5, 8, 3
BLOCKS = {0: ("before00", "extra00", "after00"), 1: ("before10", "before11")}


@pytest.fixture(scope="module")
def arrays():
    rng, shapes, inputs = np.random.default_rng(0), {}, FEATURES
    for level, channels in enumerate((16, 32)):
        cell = 4 * (inputs if level else OUTPUTS)
        shapes[f"down{level}"] = (2, 2, inputs, channels), (CONDITIONS, channels)
        shapes[f"up{level}"] = (1, 1, channels, cell), (CONDITIONS, cell)
        for block in BLOCKS[level]:
            shapes[f"{block}a"] = (3, 3, channels, channels), (channels,)
            shapes[f"{block}b"] = ((3, 3, channels, channels),)
        inputs = channels
    return {
        f"{name}_{kind}": rng.normal(0, 0.08, shape).astype(np.float32)
        for name, both in shapes.items()
        for kind, shape in zip(("weight", "bias"), both, strict=False)
    }


def plain_unet(arrays, planes, conditions, deep, level=0):
    def layer(name, planes, stride=1):
        weight, bias = arrays[f"{name}_weight"].astype(float), arrays.get(f"{name}_bias", 0)
        reach = (len(weight) - 1) // 2
        padded = np.pad(planes, ((reach, reach), (reach, reach), (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, weight.shape[:2], (0, 1))
        sums = np.einsum("yxirc,rcio->yxo", windows[::stride, ::stride], weight, optimize=True)
        return sums + (conditions @ bias if np.ndim(bias) == 2 else bias)

    def refine(stage, planes):
        for block in (block for block in BLOCKS[level] if block.startswith(stage)):
            planes = planes + layer(f"{block}b", layer(f"{block}a", planes).clip(0))
        return planes

    planes = refine("before", layer(f"down{level}", planes, 2))
    if level + 1 in BLOCKS:
        planes = planes + plain_unet(arrays, planes, conditions, deep, level + 1)
    planes = refine("after", refine("extra", planes) if deep else planes)
    height, width, _ = planes.shape
    cells = layer(f"up{level}", planes).reshape(height, width, 2, 2, -1)
    return cells.swapaxes(1, 2).reshape(2 * height, 2 * width, -1)


@pytest.mark.parametrize("deep", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (23, 107), (90, 66)])
def test_it_matches_plain_convolutions_with_the_same_bits_for_any_workers(arrays, shape, deep):
    rng, network = np.random.default_rng(1), UNet(arrays)
    inputs, conditions = network.inputs(*shape), rng.standard_normal(CONDITIONS, np.float32)
    inputs.inner[:] = rng.standard_normal(inputs.inner.shape)
    alone, shared = (network(inputs, conditions, workers, deep).inner for workers in (1, 3))
    np.testing.assert_allclose(alone, plain_unet(arrays, inputs.inner, conditions, deep), atol=2e-4)
    np.testing.assert_array_equal(alone, shared)


@pytest.mark.parametrize("shape", [(1, 3), (2, 13, 40)])
@pytest.mark.parametrize("outputs", [1, 26])
def test_a_dense_layer_is_a_product_and_a_bias(shape, outputs):
    rng = np.random.default_rng(0)
    values, weight = rng.random(shape, np.float32), rng.random((shape[-1], outputs), np.float32)
    bias = rng.random(outputs, np.float32)
    found = dense(values, pack(weight[None, None]), bias)
    np.testing.assert_allclose(found, values @ weight + bias, rtol=1e-5)

"""What denoising does to measurements: the light of spots and of few photons, and transients."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage

import sbp_vision as sv
from benchmarks._report import ROOT, Table

_INTERVAL = 1.645  # error bars that should hold nine errors in ten
_SPACING, _ACROSS = 32, 8  # pixels between spots or cells; spots along a side
_WIDTHS, _PEAKS = (1.0, 1.5, 2.5), (0.5, 1, 1.5, 2, 3, 5)
_PHOTONS = 0.03, 0.1, 0.3, 1, 3
_RISES, _ONSET, _FRAMES, _DECAY = (0.2, 0.5, 1.0), 10, 24, 3


def _spot_scores(width: float, peak: float, spacing: int, quality: str) -> tuple[float, float]:
    """Return the per cent of the spots' light that is kept, and of their centres covered."""
    offsets = np.arange(_ACROSS * spacing) % spacing - spacing // 2
    distances = np.hypot(offsets, offsets[:, None])
    light = peak * np.exp(-0.5 * (distances / width) ** 2)
    noisy = np.random.default_rng(round(100 * peak + 10 * width)).normal(light)
    estimate, std = sv.denoise(np.float32(noisy), return_std=True, quality=quality)
    aperture, covered = distances <= 3 * width, abs(estimate - light) <= _INTERVAL * std
    return 100 * estimate[aperture].sum() / light[aperture].sum(), 100 * covered[
        distances == 0
    ].mean()


def spots(light_axes: Axes, bar_axes: Axes) -> Table:
    cases = [(width, _SPACING, "fast") for width in _WIDTHS]
    rows = []
    for width, spacing, quality in *cases, (1.5, 3 * _SPACING, "fast"), (1.5, _SPACING, "draft"):
        name = f"width {width:g}" + ", far apart" * (spacing > _SPACING)
        name += ", draft" * (quality == "draft")
        kept, covered = np.transpose(
            [_spot_scores(width, p, spacing, quality=quality) for p in _PEAKS]
        )
        style = "o-" if (width, spacing, quality) in cases else ".--"
        light_axes.plot(_PEAKS, kept, style, label=name)
        bar_axes.plot(_PEAKS, covered, style)
        rows.append((name, *(f"{a:.0f}; {b:.0f}" for a, b in zip(kept, covered, strict=True))))
    for axes, label, ideal in (light_axes, "light kept", 100), (bar_axes, "centres covered", 90):
        axes.axhline(ideal, color="black", linewidth=0.8)
        axes.set(xlabel="peak of the spot, σ", ylabel=f"{label}, %", ylim=(0, 120))
    light_axes.set_title("Spots: light within three widths")
    bar_axes.set_title("Spots: inside the 90% interval")
    light_axes.legend(fontsize="small")
    method = (
        "Each cell is the per cent of the light kept within three widths, and then of the centres "
        f"inside the 90% interval, for {_ACROSS**2} Gaussian spots in white noise, which is "
        f"estimated. A width is a standard deviation in pixels. Spots lie {_SPACING} pixels apart, "
        f"or {3 * _SPACING} if far apart."
    )
    return Table("Faint spots", method, ("spots", *(f"peak {p:g} σ" for p in _PEAKS)), rows)


def few_photons(axes: Axes) -> Table:
    rng = np.random.default_rng(0)
    cells = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 6)
    is_lit = cells > np.quantile(cells, 0.7)
    scene = ndimage.gaussian_filter(1 + 7.0 * is_lit, 1)
    rows, kept = [], []
    for photons in _PHOTONS:
        rate = photons * scene / scene.mean()
        counts = rng.poisson(rate).astype(np.float32)
        estimate = sv.denoise(counts)
        parts = (
            (estimate, np.s_[:]),
            (estimate, is_lit),
            (estimate, ~is_lit),
            (np.rint(estimate), np.s_[:]),
        )
        kept.append([100 * image[part].sum() / counts[part].sum() for image, part in parts])
        blur = min(np.std(ndimage.gaussian_filter(counts, w) - rate) for w in (1, 1.5, 2, 3, 4, 6))
        shares = (f"{share:.1f}" for share in kept[-1])
        rows.append((f"{photons:g}", *shares, np.std(estimate - rate) / blur))
    names = "whole image", "bright parts", "dark parts", "whole image, rounded"
    axes.plot(_PHOTONS, kept, "o-", label=names)
    axes.set(xscale="log", xlabel="photons a pixel", ylabel="light kept, %", title="Few photons")
    axes.legend(fontsize="small")
    method = (
        "Per cent of the counted light that the result has, with no options. The drawn scene of "
        "256 × 256 pixels has blobs about 20 pixels across, eight times as bright as the ground. "
        "The blur's width is chosen against the ground truth."
    )
    columns = "photons a pixel", *names, "error / the best blur's"
    return Table("Few photons", method, columns, rows)


def transients(axes: Axes) -> Table:
    frames = np.arange(_FRAMES) - _ONSET
    course = (frames >= 0) * np.exp(-abs(frames) / _DECAY)
    shape = len(_RISES), 4  # of the grid of cells
    y, x = (np.arange(count * _SPACING) for count in shape)
    is_cell = np.hypot(y[:, None] % _SPACING - _SPACING // 2, x % _SPACING - _SPACING // 2) <= 5
    rises = np.take(_RISES, y // _SPACING)[:, None]
    rate = np.where(is_cell, 10 * (1 + rises * course[:, None, None]), 4)
    estimate = sv.denoise(np.float32(np.random.default_rng(0).poisson(rate)), axes="TYX")
    rows = []
    for rise, in_row in ((rise, is_cell & (rises == rise)) for rise in _RISES):
        trace = estimate[:, in_row].mean(1) / 10 - 1
        (line,) = axes.plot(frames, 100 * trace, ".-", label=f"a rise of {rise:.0%}")
        axes.plot(frames, 100 * rise * course, ":", color=line.get_color())
        change = (trace - trace[: _ONSET - 4].mean()) / rise
        shares = change[_ONSET], change[_ONSET - 1], change[_ONSET - 4 :].sum() / course.sum()
        rows.append((f"{rise:.0%}", *(f"{100 * share:.0f}" for share in shares)))
    axes.set(xlabel="frames from the onset", ylabel="ΔF/F, %", title="Transients (dotted: true)")
    axes.legend(fontsize="small")
    method = (
        "Cells 11 pixels across, of 10 photons a pixel on a ground of 4, brighten within one frame "
        f"and decay over {_DECAY} frames. Each row is the mean of {shape[1]} cells, with "
        '`axes="TYX"` and no other option.'
    )
    columns = "rise", "% of the peak kept", "% of it a frame early", "% of the area kept"
    return Table("Transients", method, columns, rows)


def blank_fields() -> Table:
    rng, rows = np.random.default_rng(0), []
    for name, tail in ("Gaussian", 0), ("a long dark tail", -1.5), ("a long bright tail", 1.5):
        noise = rng.normal(size=(512, 512)) + tail * rng.exponential(size=(512, 512))
        estimate, std = sv.denoise(
            np.float32((noise - noise.mean()) / noise.std()), return_std=True
        )
        marks = [ndimage.label(abs(estimate) > limit)[1] for limit in (0.5, 3 * std)]
        rows.append((name, estimate.std(), *marks, np.median(std)))
    method = "512 × 512 pixels of noise alone, with no options. The tails have a skewness of 1.2."
    columns = "noise", "RMS left, σ", "marks over 0.5 σ", "marks over 3 error bars", "error bar, σ"
    return Table("Blank fields", method, columns, rows)


def measure() -> list[Table]:
    figure = Figure((10, 7), 90, layout="constrained")
    light, bars, photons, traces = figure.subplots(2, 2).flat
    tables = [spots(light, bars), few_photons(photons), transients(traces), blank_fields()]
    sv.io.write_figure(ROOT / "docs" / "images" / "measurements.png", figure)
    return tables

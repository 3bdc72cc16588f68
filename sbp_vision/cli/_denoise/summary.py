"""What ``denoise`` says of each file."""

import re
from collections import defaultdict

import sbp_vision as sv

_IMAGE = "image"  # the role, in `Metadata.roles`, of what is denoised
_NAMES_SHOWN = 12


def is_image(stack: "sv.io.Stack") -> bool:
    return not stack.metadata.roles or _IMAGE in stack.metadata.roles.values()


def describe_series(
    stacks: "list[sv.io.Stack]",
    first: int,
    noise: str,
    sigma: float | None,
    is_estimated: bool,
    has_given_axes: bool,
) -> str:
    """Give the shape and the noise of the first series that was denoised."""
    stack, parts = stacks[first], []
    if not is_image(stack):
        return ""
    if stack.leading:
        parts.append(f"{' × '.join(map(str, stack.pixels.shape))} {stack.axes}")
    if stack.metadata.mosaic:
        parts.append("Bayer mosaic")
    if noise == "poisson":
        parts.append("Poisson noise")
    elif sigma is not None:
        parts.append(f"sigma {sigma:.4g}{' (estimated)' * is_estimated}")
    if re.fullmatch("[IQ]YXS?", stack.axes) and not (has_given_axes or stack.metadata.mosaic):
        parts.append(f"each plane alone (--axes T{stack.axes[1:]} would use its neighbours)")
    count = sum(map(is_image, stacks))
    return f"{count} series; the first: " * (count > 1) + ", ".join(parts)


def describe_arrays(stacks: "list[sv.io.Stack]", is_same_format: bool) -> tuple[str, ...]:
    """Name the arrays that were denoised and those that were not, unless there is only an image."""
    names = defaultdict(list)
    for stack in stacks:
        for name, role in stack.metadata.roles.items():
            names[role].append(name)
    images = names.pop(_IMAGE, [])
    if not names and len(images) < 2:
        return ()
    verb = "copied" if is_same_format else "not denoised"  # a warning names what is left out
    copied = (f"{verb}: {_listed(each)} ({role})" for role, each in names.items())
    return f"denoised: {_listed(images) or 'nothing'}", *copied


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {more} more" * (more > 0)

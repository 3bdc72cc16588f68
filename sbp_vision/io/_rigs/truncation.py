"""Telling a calibration file that is cut short from one that only lacks its last line break.

Brackets, tags and counts show most cuts, and each maker's parser misses its own entries. What is
left is a cut within the last line.
"""

import re
import warnings
from collections.abc import Callable

_NUMBER = re.compile(r"(?<![\w.])[-+]?(\d[\d.]*(?:e[-+]?\d*)?)", re.IGNORECASE)
_HALF_AN_ENTRY = re.compile(r"\s*(\[?[a-z]\w*|\w+\s*[=:])\s*", re.IGNORECASE)
_LEAST_DECIMALS = 4  # from which numbers of one form show that a program printed them
_SHOWN = 40  # characters of the last line


def cut_short(sign: str) -> ValueError:
    return ValueError(f"it is cut short or incomplete: {sign}; copy the file again")


def check_ending(text: str, meaning: Callable[[str], object], name: str) -> None:
    """Refuse a text that ends within an entry, and warn if that cannot be ruled out.

    `meaning` parses a text into something to compare, which shows whether the last number counts.
    """
    line = re.split("[\r\n]", text)[-1]
    ending = repr(line.strip()[-_SHOWN:])
    if _HALF_AN_ENTRY.fullmatch(line):
        raise cut_short(f"it ends at {ending}")
    found = list(_NUMBER.finditer(text))[-3:]
    if not found or found[-1].end() < len(text) or not _counts(text, meaning):
        return
    *earlier, last = found
    before = [match[1] for match in earlier]
    if last[1] in before[-1:]:
        return
    # Numbers that are repeated, or printed in one form, show how the last would have gone on.
    forms = {_form(number) for number in before}
    is_printed = len(before) == 2 and len(forms) == 1 and min(forms).count("0") >= _LEAST_DECIMALS
    if is_printed and _form(last[1]) in forms:
        return
    is_repeated = len(before) == 2 and before[0] == before[1] and before[1].startswith(last[1])
    if is_repeated or (is_printed and min(forms).startswith(_form(last[1]))):
        raise cut_short(f"it ends within a number, at {ending}")
    warnings.warn(
        f"{name} ends at {ending} with no line break, so it may be cut short; check that number, "
        "and end the line if it is right",
        stacklevel=2,
    )


def _counts(text: str, meaning: Callable[[str], object]) -> bool:
    """Say whether the calibration would be another if the text's last number went on."""
    try:
        return meaning(text + "1") != meaning(text)
    except ValueError:  # no further digit could stand there
        return False


def _form(number: str) -> str:
    """Return what follows the whole part, with every digit a zero and every sign a plus."""
    return re.sub(r"\d", "0", number.lstrip("0123456789")).replace("-", "+").lower()

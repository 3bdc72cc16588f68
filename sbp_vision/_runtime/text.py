"""Text from outside, such as a file's name, made safe to show."""

import unicodedata

_REORDERING = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: object) -> str:
    """Make text from outside, such as a file's name, safe to print on one line.

    Parameters
    ----------
    text : object
        Anything; `str` is applied to it.

    Returns
    -------
    str
        The text, with control characters and undecodable bytes spelled as escapes.
    """
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter) in ("Cc", "Cs", "Zl", "Zp") or letter in _REORDERING
        else letter
        for letter in str(text)
    )

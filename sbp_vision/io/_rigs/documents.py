"""YAML, JSON and XML as one kind of tree: dicts, lists and strings. Nothing in them is run."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

Tree = Any

_DEEPEST = 32
_MOST_NODES = 500_000  # counting each use of an alias, of which a few lines can ask for billions
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_SEPARATORS = re.compile(r"[\s;,\[\]()\"']+")
_COMMENT = re.compile(r"(#|//).*")

# What YAML does not accept: OpenCV's header and comments, a web page's code fence, no space after a
# key, and the halves in which JSON spells a rare letter.
_SURROGATE = re.compile(r"\\ud[89a-f][\da-f]{2}", re.IGNORECASE)
_FOREIGN_LINE = re.compile(r"^ *(%YAML|//|```).*", re.MULTILINE | re.IGNORECASE)
_CRAMPED_KEY = re.compile(r"^( *[A-Za-z_][\w.]*:)(?=[^\s:/])", re.MULTILINE)


def parse_documents(text: str) -> list[dict[str, Tree]]:
    """Return each document's keys and values, with the keys in lower case."""
    documents = [_parse_xml(text)] if text.lstrip().startswith("<") else _parse_yaml(text)
    return [document for document in documents if isinstance(document, dict)]


def plain_lines(text: str) -> list[str]:
    """Return the lines of a plain text in lower case, without comments and outer spaces."""
    return [_COMMENT.sub("", line).strip() for line in text.lower().splitlines()]


def numbers_in(text: str) -> list[float]:
    """Return the finite numbers in `text`, or none if it holds anything else."""
    words = [word for word in _SEPARATORS.split(text) if word]
    values = [float(word) if _NUMBER.fullmatch(word) else math.nan for word in words]
    return values if all(map(math.isfinite, values)) else []


def numbers(name: str, node: Tree, counts: Sequence[int] = ()) -> np.ndarray:
    """Return the numbers of a list, of rows or of an OpenCV matrix, if there are as many."""
    if node is None:
        raise ValueError(f"it has no {name}")
    text = " ".join(_leaves(node)).strip()
    values = numbers_in(text)
    if isinstance(node, dict) and {"rows", "cols"} <= node.keys():
        channels = re.match(r"\d{1,3}", word(node.get("dt")))  # as in "3d"
        stated = int(channels[0] if channels else 1) * math.prod(
            numbers(f"{name}'s {key}", node[key], [1])[0] for key in ("rows", "cols")
        )
        if values and stated != len(values):
            raise ValueError(f"{name} has {len(values)} numbers, but {stated:g} rows × cols")
    if (text and not values) or (counts and len(values) not in counts):
        wanted = " or ".join(map(str, counts)) + " numbers" if counts else "a list of numbers"
        hint = ", with a point for decimals" if re.search(r"\d,\d", text) else ""
        wanted = wanted.replace("1 numbers", "one number")
        raise ValueError(f"{name} should be {wanted}{hint}, not {text[:80]!r}")
    return np.array(values)


def number(name: str, node: Tree) -> float:
    return float(numbers(name, node, [1])[0])


def word(node: Tree) -> str:
    """Return a scalar in lower case, or nothing for any other node."""
    return node.strip().strip('"').lower() if isinstance(node, str) else ""


def _leaves(node: Tree) -> Iterator[str]:
    if isinstance(node, dict):
        named = next((keys for keys in ("xyz", ("width", "height")) if set(keys) == set(node)), ())
        yield from _leaves([node[key] for key in named] or node.get("data", "{...}"))
    elif isinstance(node, list):
        for child in node:
            yield from _leaves(child)
    else:
        yield node


def _parse_yaml(text: str) -> list[Tree]:
    """Build trees from the parser's events, so that no tag can construct anything."""
    import yaml

    text = _SURROGATE.sub("?", "\n".join(text.splitlines()).expandtabs(4))
    text = _CRAMPED_KEY.sub(r"\1 ", _FOREIGN_LINE.sub("", text))
    open_nodes: list[tuple[Any, int, list[Tree]]] = [(None, 0, [])]
    anchors: dict[str, tuple[Tree, int]] = {}
    count = 0
    try:
        for event in yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            before, count = count, count + 1
            if re.search("python/(?!tuple)|binary", getattr(event, "tag", None) or ""):
                raise ValueError(
                    f"line {event.start_mark.line + 1} holds a Python object or binary data, "
                    "which is never loaded; save the numbers as plain lists"
                )
            if isinstance(event, yaml.CollectionStartEvent):
                open_nodes.append((event, before, []))
            elif isinstance(event, yaml.AliasEvent):
                node, weight = anchors.get(str(event.anchor), (f"*{event.anchor}", 0))
                open_nodes[-1][2].append(node)
                count += weight
            elif isinstance(event, yaml.ScalarEvent | yaml.CollectionEndEvent):
                is_scalar = isinstance(event, yaml.ScalarEvent)
                start, first, node = (event, before, event.value) if is_scalar else open_nodes.pop()
                if isinstance(start, yaml.MappingStartEvent):
                    node = _mapping(zip(node[::2], node[1::2], strict=True))
                if start.anchor:
                    anchors[start.anchor] = node, count - first
                open_nodes[-1][2].append(node)
            if len(open_nodes) + len(anchors) // 4 > _DEEPEST or count > _MOST_NODES:
                raise ValueError("it nests or repeats far more than a calibration does")
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        where = f"line {mark.line + 1}: " if mark else ""
        raise SyntaxError(f"{where}{problem or 'it is not text'}") from None
    return open_nodes[0][2]


def _parse_xml(text: str) -> Tree:
    from xml.etree import ElementTree

    if re.search("<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise ValueError("it declares XML entities, which are never loaded")

    def tree(element: ElementTree.Element, depth: int) -> Tree:
        if depth > _DEEPEST:
            raise ValueError("it nests far more than a calibration does")
        children = [(child.tag, tree(child, depth + 1)) for child in element]
        if children and all(tag == "_" for tag, _ in children):
            return [child for _, child in children]
        return _mapping(iter(children)) if children else element.text or ""

    try:
        return tree(ElementTree.fromstring(text.lstrip()), 0)
    except ElementTree.ParseError as error:
        raise SyntaxError(str(error)) from None


def _mapping(items: Iterator[tuple[Tree, Tree]]) -> dict[str, Tree]:
    """Keys that differ only in case, such as K1 and k1, are kept apart by a final space."""
    mapping: dict[str, Tree] = {}
    seen: dict[str, Tree] = {}
    for key, value in items:
        if not isinstance(key, str):
            continue
        if key not in seen:
            mapping[word(key) + " " * (word(key) in mapping)] = seen[key] = value
        elif seen[key] != value:
            raise ValueError(f"{key[:40]} is given twice, with different values")
    merged = mapping.pop("<<", None)
    return {**merged, **mapping} if isinstance(merged, dict) else mapping

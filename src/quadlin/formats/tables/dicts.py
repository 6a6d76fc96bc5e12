"""A dict of terms as Python prints it: `{('a', 'b'): 3.5}`, also in a pair with an offset, as from PyQUBO."""

import ast
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from quadlin.formats.skipped import quoted
from quadlin.formats.source import Source, decode
from quadlin.formats.tables.named_arrays import Content

# Up to the first key. An assignment, or the start of a defaultdict, may stand before it.
_START = re.compile(
    rb"^[ \t]*(?:\w+[ \t]*[=:][ \t]*)?(?P<open>\(?(?:defaultdict\(<class '\w+'>, *)?\{\s*[('\d])", re.M
)
_COMMENT = re.compile(rb"^[ \t]*#.*", re.M)
_LEADING_BYTES = 1 << 16
_UNREADABLE = (SyntaxError, TypeError, ValueError)


def is_printed(source: Source) -> bool:
    return _START.search(source.head[:_LEADING_BYTES]) is not None


def read(source: Source) -> Content:
    start = _START.search(source.data)
    assert start is not None
    first = source.skip_titles(source.data[: start.start()])
    source.skip_comments(_COMMENT)
    source.check_size(0, source.data.count(b":"))
    text = re.sub(r"\A(\(?defaultdict\()<class '\w+'>,", r"\1", decode(source.data[start.start("open") :]))
    try:
        node = _unwrapped(ast.parse(text.strip(), mode="eval").body)
        node, *rest = map(_unwrapped, node.elts) if isinstance(node, ast.Tuple) else [node]
        if not isinstance(node, ast.Dict) or len(rest) > 1:
            raise ValueError
        pairs = [(_value(key), _value(value)) for key, value in zip(node.keys, node.values, strict=True)]
        offset = float(_value(rest[0])) if rest else 0.0
    except _UNREADABLE as error:
        line = first + (getattr(error, "lineno", None) or 1) - 1
        raise source.error("expected a dict such as {('a', 'b'): 1}, with an offset at most", line) from None
    return Content(_terms(source, pairs), offset=offset)


def from_json(source: Source, products: dict[str, Any], linear: dict[str, Any]) -> dict[Any, Any]:
    """JSON has only text as keys, such as "(0, 1)", "('a', 'b')" or "a,b"."""
    pairs = [(_key(text), value) for text, value in products.items()]
    for (key, _), text in zip(pairs, products, strict=True):
        if not isinstance(key, tuple):
            raise source.error(f'the key {quoted(text)} is no pair of variables, such as "(0, 1)"')
    return _terms(source, [*pairs, *(((_key(text),), value) for text, value in linear.items())])


def _key(text: str) -> Any:
    try:
        return _value(ast.parse(text.strip(), mode="eval").body)
    except _UNREADABLE:
        return tuple(map(_key, text.strip("() ").split(","))) if "," in text else text.strip()


def _terms(source: Source, pairs: Iterable[tuple[Any, Any]]) -> dict[Any, Any]:
    pairs = list(pairs)
    if len(terms := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise source.error(
            f"the key {quoted(str(key))} stands twice, and a dict would keep only its last value"
        )
    return terms


def _unwrapped(node: Any) -> Any:
    """NumPy prints a number as np.float64(1.5)."""
    is_call = isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords
    wraps = is_call and re.fullmatch(r"defaultdict|np\.(u?int|float|str_)\d*", ast.unparse(node.func))
    return node.args[0] if wraps else node


def _value(node: Any) -> Any:
    if isinstance(node := _unwrapped(node), ast.Tuple):
        return tuple(map(_value, node.elts))
    if not isinstance(value := ast.literal_eval(node), int | float | str):
        raise ValueError
    return value

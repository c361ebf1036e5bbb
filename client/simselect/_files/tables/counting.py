"""Counting a text's rows and cells in its bytes, which takes a fraction of the time to parse it."""

import re
from collections.abc import Sequence

_BYTES = bytes(range(256))
_TO_FILLER = bytes(byte if byte == ord("\n") else ord("x") for byte in _BYTES)
_NOT_QUOTE_OR_END = _BYTES.translate(None, b'"\n')


def filled_lines(content: bytes, blank: bytes = b"") -> int:
    """How many lines hold more than spaces and the bytes in `blank`."""
    outline = content.translate(_TO_FILLER, b" \t" + blank)
    return outline.count(b"x\n") + outline.endswith(b"x")


def has_cells_of_several_lines(content: bytes) -> bool:
    return b'"' in content.translate(None, _NOT_QUOTE_OR_END).replace(b'""', b"")


def different_rows(content: bytes, separator: bytes, columns: Sequence[int]) -> int:
    """How many combinations of cells there are in some columns."""
    sign = re.escape(separator)
    cell = rb'(?:"[^"\n]*+")?+[^%s\n]*+' % sign
    cells = (b"(%s)" % cell if each in columns else cell for each in range(max(columns) + 1))
    return len(set(re.findall(b"\n" + sign.join(cells), content)))

"""The text of simselect.proto, and its comments."""

import re
from functools import cache
from pathlib import Path

_DECLARATION = re.compile(r"(?:service|message|enum|oneof|rpc) (\w+)|.*?(\w+) = \d+.*;")


@cache
def text() -> str:
    package = Path(__file__).parent
    path = package / "simselect.proto"  # where a wheel has it
    if not path.exists():
        path = package.parent / "simselect/v1/simselect.proto"
    return path.read_text("utf-8")


def comments() -> dict[str, str]:
    """Return the comment above each declaration, by names such as "Run" and "Run.seed".

    The generated messages carry no comments, and protoc is not there at run time.
    """
    found, lines, scope = {}, [], ""
    for line in text().splitlines():
        code = line.strip()
        if code.startswith("//"):
            lines.append(code[2:].strip())
            continue
        if declared := _DECLARATION.match(code):
            name = declared[1] or declared[2]
            if line.startswith(" "):
                name = f"{scope}.{name}"
            else:
                scope = name
            if lines:
                found[name] = " ".join(lines)
        lines = []
    return found

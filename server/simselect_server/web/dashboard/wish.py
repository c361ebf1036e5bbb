"""What a browser asks of one study."""

from typing import Literal, NamedTuple

Kind = Literal["page", "csv", "report"]


class Wish(NamedTuple):
    kind: Kind
    study: str
    # The table's column, or "" for the rank.
    sort: str = ""
    descending: bool = False
    page: int = 1
    # The version of the findings that the browser has, and need not get again.
    seen: str = ""

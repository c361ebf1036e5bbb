"""Keeps Ctrl-C out of an embedded call.

An exception that can land between any two lines may leave a transaction open, or the cache ahead
of the database. A notebook then keeps the traceback, and with it the file's lock.
"""

import signal
import sys
import threading
from collections.abc import Callable
from types import FrameType
from typing import Any

# `signal`'s wrappers turn each handler into an enum member, at fifty times the cost of the call.
_plain: Any = sys.modules.get("_signal", signal)


def uninterrupted(
    call: Callable[[Any], Any], request: Any, is_safe: Callable[[FrameType | None], bool]
) -> Any:
    """Make a call, and hold a first Ctrl-C back until it ends or is in a frame that `is_safe`."""
    usual = _plain.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        return call(request)
    pressed = False

    def put_off(number: int, frame: FrameType | None) -> None:
        nonlocal pressed
        if pressed or is_safe(frame):
            pressed = False
            usual(number, frame)
        else:
            pressed = True

    try:
        _plain.signal(signal.SIGINT, put_off)
        return call(request)
    finally:
        _plain.signal(signal.SIGINT, usual)
        if pressed:
            usual(signal.SIGINT, None)

"""Stop at once on Ctrl-C or SIGTERM. Every write is safe against a kill, so nothing is awaited."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType

# What has something to clear up, if it was imported at all.
_CLEAN_UPS = {
    "fcstats.results.saved.atomic": "remove_unfinished",
    "fcstats.pipeline.locks": "withdraw_claims",
}


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """An exception would not do: compiled code and libraries on its way out may swallow it."""
    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, _stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stop(number: int, frame: FrameType | None) -> None:
    try:
        if psutil := sys.modules.get("psutil"):
            for child in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    child.kill()
        for module, name in _CLEAN_UPS.items():
            getattr(sys.modules.get(module), name, lambda: None)()
        cursor = "\x1b[?25h\n" if os.isatty(2) else ""  # a progress bar hides it
        os.write(2, f"{cursor}Stopped. The same command goes on from here.\n".encode())
    finally:
        os._exit(128 + number)

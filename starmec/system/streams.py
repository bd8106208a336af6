"""Standard output and standard error that cost no work, whatever their reader does or can show."""

import codecs
import errno
import io
import os
import sys
from contextlib import suppress
from typing import Any, TextIO

# Windows reports a pipe whose reader has gone as EINVAL.
_READER_IS_GONE = errno.EPIPE, errno.EINVAL


class _Outlet(io.FileIO):
    """A pipe or a file. Once a reader such as `head` has gone, the rest of the output is dropped."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in _READER_IS_GONE:
                raise
        # Libraries and child processes write to the descriptor too.
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self.fileno())
        return len(data)


def protect_streams() -> None:
    """For a program of ours: let no print fail for a closed pipe, or for a character outside a code page."""
    codecs.register_error("starmec.escape", _escape)
    sys.stdout, sys.stderr = _protected(sys.stdout), _protected(sys.stderr)


def tell(text: str) -> None:
    """Print a line of progress on standard error, also from a user's own program whose pipe has closed."""
    with suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def can_print(text: str) -> bool:
    """Whether the code page of standard output has every character of a text."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except UnicodeEncodeError:
        return False
    return True


def _protected(stream: TextIO) -> TextIO:
    if not isinstance(stream, io.TextIOWrapper):
        return stream
    if not stream.isatty():
        outlet = io.BufferedWriter(_Outlet(stream.fileno(), "w", closefd=False))
        is_prompt = bool(stream.line_buffering or stream.write_through)
        stream = io.TextIOWrapper(outlet, stream.encoding, line_buffering=is_prompt)
    stream.reconfigure(errors="starmec.escape")
    return stream


def _escape(error: Any) -> tuple[str | bytes, int]:
    """A file name that Python could not decode gets its own bytes back. Other text is written as \\u4e2d."""
    try:
        return codecs.lookup_error("surrogateescape")(error)
    except UnicodeError:
        return codecs.backslashreplace_errors(error)

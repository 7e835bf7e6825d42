"""A file with no name, which spares the card."""

import os
import sys
import tempfile
from typing import BinaryIO


def memory_file() -> BinaryIO:
    """Open an empty, unbuffered file that a child can inherit. On Linux it is only in memory."""
    if sys.platform == "linux":
        return os.fdopen(os.memfd_create("frame"), "r+b", buffering=0)
    return tempfile.TemporaryFile(buffering=0)

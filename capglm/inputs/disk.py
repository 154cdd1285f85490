"""Bytes from and to the disk: within a limit on the way in, and whole or not at all on the way out."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from capglm.errors import DataError

MAX_BYTES = 500_000_000


def check_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{name} is past the limit of {MAX_BYTES:,} bytes. Group equal rows, with a freq column."
        )


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            check_size(path.name, size := os.fstat(file.fileno()).st_size)
            raw = file.read(size or MAX_BYTES + 1)  # a pipe has no size
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_size(path.name, len(raw))
    return raw


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of this one only if the block succeeds."""
    target = path.expanduser().resolve()
    scratch = target.with_name(f".{secrets.token_hex(6)}{target.suffix}")
    try:
        yield scratch
        if target.is_file():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise type(error)(error.errno, f"Cannot write: {error.strerror or error}", str(path)) from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(content)

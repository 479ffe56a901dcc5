"""Compressed files and pipes, which are unpacked to a temporary file within the limits."""

import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from curekit._errors import InputError
from curekit._limits import MAX_UNPACKED_BYTES, require_unpacked_size
from curekit._reading.cells import listing


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The path of an ordinary file with the content of `path`; `path` itself if that is one."""
    from xopen import xopen

    with ExitStack() as stack:
        if not path.is_file():
            # A pipe can be read only once, and has no size of its own to compare with.
            path = _copy(stack, stack.enter_context(path.open("rb")), path.suffix, MAX_UNPACKED_BYTES)
        size, file = path.stat().st_size, stack.enter_context(path.open("rb"))
        # Given a file with no name, xopen goes by its content.
        nameless = stack.enter_context(open(file.fileno(), "rb", closefd=False))
        if (stream := stack.enter_context(xopen(nameless, "rb", threads=0))) is not nameless:
            path = _copy(stack, stream, Path(path.stem).suffix, size)
        elif stream.read(4) == b"PK\x03\x04" and (member := _member(path)):
            archive = stack.enter_context(zipfile.ZipFile(path))
            path = _copy(stack, stack.enter_context(archive.open(member)), Path(member).suffix, size)
        yield path


def _member(path: Path) -> str | None:
    """The one file of a zip archive, or None if the archive is a workbook."""
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise InputError("The file is an OpenDocument or a binary workbook. Save it as CSV or .xlsx.")
    if "xl/workbook.xml" in names:
        return None
    if len(names) != 1:
        raise InputError(f"The zip archive holds {listing(names)}. Unpack it, and give the one data file.")
    return names[0]


def _copy(stack: ExitStack, stream: IO[bytes], suffix: str, packed: int) -> Path:
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="curekit-"))
    target = Path(folder, f"data{suffix if suffix[1:].isalnum() else ''}")
    with target.open("wb") as output:
        while block := stream.read(1 << 20):
            require_unpacked_size(output.tell() + len(block), packed)
            output.write(block)
    return target

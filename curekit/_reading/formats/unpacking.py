"""Compressed files and pipes, which are unpacked to a temporary file within the limits."""

import bz2
import gzip
import io
import lzma
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from curekit._errors import InputError
from curekit._limits import MAX_UNPACKED_BYTES, require_unpacked_size
from curekit._reading.cells import listing

_OPENERS: dict[bytes, Callable[[Path], io.BufferedIOBase]] = {
    b"\x1f\x8b": gzip.GzipFile,
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
}
_ZIP = b"PK\x03\x04"


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """The path of an ordinary file with the content of `path`; `path` itself if that is one."""
    with ExitStack() as stack:
        if not path.is_file():
            # A pipe can be read only once, and has no size of its own to compare with.
            path = _copy(stack, stack.enter_context(path.open("rb")), path.suffix, MAX_UNPACKED_BYTES)
        head, size = _head(path), path.stat().st_size
        opener = next((opener for magic, opener in _OPENERS.items() if head.startswith(magic)), None)
        if opener is not None:
            path = _copy(stack, stack.enter_context(opener(path)), Path(path.stem).suffix, size)
        elif head.startswith(_ZIP) and not is_workbook(path):
            archive = stack.enter_context(zipfile.ZipFile(path))
            member = _only_member(archive)
            path = _copy(stack, stack.enter_context(archive.open(member)), Path(member).suffix, size)
        yield path


def is_workbook(path: Path) -> bool:
    """Whether the file is an Excel workbook. Any zip archive that unpacks to too much is refused."""
    if not _head(path).startswith(_ZIP):
        return False
    with zipfile.ZipFile(path) as archive:
        # zipfile never yields more than a member declares, so the declared sizes can be trusted.
        require_unpacked_size(sum(member.file_size for member in archive.infolist()), path.stat().st_size)
        return "xl/workbook.xml" in archive.namelist()


def _head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(10)


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if "content.xml" in names:
        raise InputError("The file is an OpenDocument spreadsheet. Save it as CSV or .xlsx.")
    if len(names) != 1:
        raise InputError(f"The zip archive holds {listing(names)}. Unpack it, and give the one data file.")
    return names[0]


def _copy(stack: ExitStack, stream: IO[bytes] | io.BufferedIOBase, suffix: str, packed: int) -> Path:
    folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="curekit-"))
    target = Path(folder, f"data{suffix if suffix[1:].isalnum() else ''}")
    with target.open("wb") as output:
        while block := stream.read(1 << 20):
            require_unpacked_size(output.tell() + len(block), packed)
            output.write(block)
    return target

"""Undo compression and archiving, recognised by content."""

import gzip
import io
import tarfile
import zlib

_GZIP_MAGIC = b"\x1f\x8b"
_TAR_MAGIC = b"ustar"
_TAR_MAGIC_OFFSET = 257


def unpack(content: bytes) -> bytes:
    """The bytes of the one file inside ``content``, or ``content`` if it is not packed."""
    try:
        if content.startswith(_GZIP_MAGIC):
            content = gzip.decompress(content)
        if content.startswith(_TAR_MAGIC, _TAR_MAGIC_OFFSET):
            content = _only_member(content)
    except (EOFError, gzip.BadGzipFile, tarfile.TarError, zlib.error) as error:
        raise ValueError(
            f"the archive is damaged or truncated ({error}). Get a fresh copy."
        ) from error
    return content


def _only_member(content: bytes) -> bytes:
    with tarfile.open(fileobj=io.BytesIO(content), mode="r:") as archive:
        files = [member for member in archive if member.isfile()]
        stream = archive.extractfile(files[0]) if len(files) == 1 else None
        if stream is None:
            raise ValueError(
                f"the archive holds {len(files)} files, not one. "
                "Unpack it and read the light curve alone."
            )
        return stream.read()

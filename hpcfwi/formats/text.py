"""Text files as people save them: any Unicode encoding or an old code page, and any line ending."""

import codecs

from hpcfwi import files
from hpcfwi.errors import InputError

MOST_BYTES = 500_000_000

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE = 2**20


def read_text(path: files.PathLike, most_bytes: int = MOST_BYTES, *, legacy: bool = True) -> str:
    """The text of a file, with every line ending as a line feed.

    Args:
        path: A file on disk or at an fsspec URL.
        most_bytes: A longer file is refused unread.
        legacy: Read what is not Unicode as Windows-1252. The usual code pages share ASCII, so this
            is safe for numbers and keywords. Turn it off where accented letters must be right.
    """
    with files.opened(path) as file:
        size = file.seek(0, 2) if file.seekable() else 0
        if size:
            file.seek(0)
        content = bytearray()
        while max(size, len(content)) <= most_bytes and (piece := file.read(_PIECE)):
            content += piece
    if max(size, len(content)) > most_bytes:
        raise InputError(
            f"{path}: is over {most_bytes / 10**6:g} MB, the limit for this kind of text file. "
            "Check that it is the right file, or split it."
        )
    text = _decode(content, str(path), legacy).rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{path}: holds control characters. Save it as plain text.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytearray, name: str, legacy: bool) -> str:
    encoding = next((code for mark, code in _MARKS if content.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and content[:2].count(0) == 1:  # UTF-16 without its mark
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy and encoding == "utf-8-sig":
            return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: is not UTF-8. Save the file as UTF-8.") from None

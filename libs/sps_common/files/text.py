"""Reading and writing users' files: size limits, encodings, and errors that name the file."""

import codecs
import difflib
import os
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from gzip import GzipFile
from io import BufferedReader
from pathlib import Path
from typing import TextIO

from sps_common.errors import InputError

MIB = 2**20
SMALL_FILE_BYTES = 8 * MIB
LARGE_FILE_BYTES = 256 * MIB

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet workbook or zip archive; save or unpack it as text (CSV)",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"%PDF-": "a PDF, not a text file",
    b"SIMPLE  =": "a FITS file, not a text file",
    b"DAF/": "a SPICE kernel, not a text file",
}


class InputWarning(UserWarning):
    """Input that was read, but on an assumption the user should hear of."""


_collected: ContextVar[list[str] | None] = ContextVar("warnings", default=None)


def warn(message: str) -> None:
    """Tell the user of an assumption: through `collected_warnings`, or as an `InputWarning`."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, InputWarning, stacklevel=2)
    elif message not in collected:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep this task's warnings in a list. Other tasks and threads are not affected."""
    outer = _collected.get()
    _collected.set(collected := list[str]())
    try:
        yield collected
    finally:
        _collected.set(outer)


@contextmanager
def reading(path: Path | str) -> Iterator[BufferedReader]:
    """Open a file or pipe. A failure to open or read it is an `InputError`."""
    try:
        with Path(path).open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except IsADirectoryError:
        raise InputError("this is a folder, not a file", path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", path) from None


@contextmanager
def refusing(form: str, source: str) -> Iterator[None]:
    """Round another library's reader, which raises many kinds of error for a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"), collected_warnings():
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())
        raise InputError(f"not readable as {form}: {quoted(cause, 200)}", source) from None


def check_size(size: int, max_bytes: int, path: object) -> None:
    if size > max_bytes:
        raise InputError(f"larger than the limit of {max_bytes / MIB:g} MiB", path)


def read_bytes(path: Path | str, max_bytes: int = LARGE_FILE_BYTES) -> bytes:
    """The content of a file or pipe."""
    with reading(path) as file:
        check_size(os.fstat(file.fileno()).st_size, max_bytes, path)
        data = file.read(max_bytes + 1)
    check_size(len(data), max_bytes, path)
    return data


def text_if_any(path: Path | str) -> str:
    """A file's text for a first look, or nothing if it is not text or is far larger than a plan."""
    try:
        return read_text(path, 4 * SMALL_FILE_BYTES)
    except InputError:
        return ""


def read_text(path: Path | str, max_bytes: int = LARGE_FILE_BYTES) -> str:
    return decode(read_bytes(path, max_bytes), path)


def decode(data: bytes, source: object) -> str:
    """Text in whichever encoding it was saved, with `\\n` line ends and no byte-order mark."""
    for signature, cause in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"this is {cause}", source)
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            cause = f"damaged or cut short: not valid {encoding.upper()} at byte {error.start}"
            raise InputError(cause, source) from None
        text = _decode_code_page(data, source)
    if "\x00" in text:
        raise InputError("this is not a text file", source)
    # Marks also turn up inside files that were joined end to end; Ctrl-Z ends old DOS files.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Text pasted from a page brings no-break spaces, and from Markdown its code fence.
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    return unicodedata.normalize("NFC", text).replace("\xa0", " ").replace("\u200b", "")


def unicode_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Mostly ASCII text in UTF-16 has a zero in every other byte.
    head = data[:512]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 32:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(data: bytes, source: object) -> str:
    """Code pages agree on numbers and times, so a wrong guess can only garble free text."""
    if b"\x00" in data:
        raise InputError("this is not a text file", source)
    text, encoding = data.decode(errors="surrogateescape"), "cp1252"
    # Detection is poor on a few accents, so it is kept for whole words in another script.
    if re.search(r"[\udc80-\udcff]{2}", text) and (word := re.search(rb"[\x80-\xff]{4}", data)):
        from charset_normalizer import from_bytes

        start = data.rfind(b"\n", 0, word.start()) + 1
        pages = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
        best = from_bytes(data[start : start + 65536], cp_isolation=pages).best()
        encoding = best.encoding if best else encoding
    message = f"{source}: not UTF-8, so read as {encoding}; if names look wrong, save it as UTF-8"
    warn(message)
    if encoding != "cp1252":
        return data.decode(encoding, errors="replace")
    # Byte by byte, since a file edited on two systems is partly UTF-8.
    letters = bytes(range(0x80, 0x100)).decode(encoding, errors="replace")
    return text.translate(dict(enumerate(letters, 0xDC80)))


def printable(text: str) -> str:
    """Text for a terminal, which must not act on control characters from a user's file."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def quoted(value: object, width: int = 60) -> str:
    """A user's value for a message: shortened, and with no control characters."""
    text = str(value)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message, or nothing when no known word is close."""
    by_folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold()[:100], by_folded, n=1)
    return f"; did you mean {quoted(by_folded[close[0]])}?" if close else ""


@contextmanager
def replacing(path: Path | str, mode: int = 0o666) -> Iterator[TextIO]:
    """Write a UTF-8 file that appears whole or not at all, with `mode` less the umask."""
    named = Path(path)
    try:
        if named.exists() and not named.is_file():  # a pipe or device must not be replaced
            with named.open("w", encoding="utf-8", newline="") as file:
                yield file
            return
        target = named.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            partial.unlink(missing_ok=True)
            partial.touch(mode)
            with partial.open("w", encoding="utf-8", newline="") as file:
                yield file
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}", path) from None


def is_json(stream: BufferedReader | GzipFile) -> bool:
    """Whether a stream begins as a JSON object does, in any Unicode encoding. Nothing is taken."""
    return stream.peek(4096).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")

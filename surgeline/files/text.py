"""A user's file as bytes or as text, however it was saved."""

from __future__ import annotations

import codecs
import io
import os
import re
import stat
from collections.abc import Iterator

from surgeline.atomic import PathLike
from surgeline.errors import SurgelineError

LARGEST_FILE = 1 << 30
#: Real workbooks and Parquet files unpack to some ten times their size. Beyond a small size, this many is a bomb.
MOST_INFLATION = 200
SMALL_UNPACKED = 64 << 20
LARGEST_UNPACKED = 2 << 30

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE = 1 << 16
_CHUNK = 1 << 24
_ASCII = bytes(range(128))


def read_bytes(path: PathLike, limit: int = LARGEST_FILE) -> bytes:
    """The contents of a file or a pipe of at most `limit` bytes."""
    if not isinstance(path, str | os.PathLike):
        raise SurgelineError(f"A file is given by its name, not as {type(path).__name__}.")
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            too_large = stat.S_ISREG(status.st_mode) and status.st_size > limit
            chunks, size = [], 0
            # A file comes as one chunk, which spares the copy that joining makes.
            while not too_large and (chunk := file.read(max(status.st_size - size, _CHUNK))):
                chunks.append(chunk)
                size += len(chunk)
                too_large = size > limit
    except FileNotFoundError:
        raise SurgelineError(f"Cannot read {path}: there is no such file.") from None
    except (OSError, ValueError) as error:
        reason = "it is a folder" if os.path.isdir(path) else getattr(error, "strerror", None) or error
        raise SurgelineError(f"Cannot read {path}: {reason}.") from None
    if too_large:
        raise SurgelineError(f"Cannot read {path}: it is larger than the limit of {limit / 2**20:.4g} MB.")
    return b"".join(chunks)


def check_unpacked(size: int, data: bytes, name: str) -> None:
    """Refuse a compressed file that would unpack to `size` bytes, if that is out of all proportion."""
    limit = min(max(MOST_INFLATION * len(data), SMALL_UNPACKED), LARGEST_UNPACKED)
    if size > limit:
        raise SurgelineError(
            f"Cannot read {name}: unpacked, it is larger than {limit >> 20} MB, the limit for a file of its size."
        )


def read_text(path: PathLike, limit: int = LARGEST_FILE) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line end as a newline."""
    return decode(read_bytes(path, limit), str(path))


def decode(data: bytes, name: str) -> str:
    """What `read_text` makes of a file's bytes. `name` is for the error."""
    return "".join(decode_blocks(data, name, _CHUNK))


def decode_blocks(data: bytes, name: str, size: int) -> Iterator[str]:
    """The text in blocks of whole lines, each from about `size` bytes. The last is what follows the last newline."""
    encoding, errors = _encoding(data, name)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    unfinished: list[str] = []
    is_at_start = True
    for start in range(0, len(data), size):
        chunk = data[start : start + size]
        try:
            text = decoder.decode(chunk, final=start + size >= len(data))
        except UnicodeDecodeError:
            raise _damaged(data, encoding, name) from None
        if errors == "surrogateescape":
            text = _with_western_signs(text, data[max(start - 3, 0) : start + size])
        if is_at_start:
            text = text.lstrip("\ufeff")
            is_at_start = not text
        if end := text.rfind("\n") + 1:
            yield "".join([*unfinished, text[:end]])
            unfinished = []
        unfinished.append(text[end:])
    yield "".join(unfinished).rstrip("\x1a")  # DOS tools end a file with Ctrl-Z.


def _encoding(data: bytes, name: str) -> tuple[str, str]:
    """The codec for a file, and the handler of its errors."""
    if encoding := _wide_encoding(data):
        _refuse_binary(data[:_SAMPLE].decode(encoding, "ignore"), name)
        return encoding, "strict"
    _refuse_binary(data[:_SAMPLE].decode("latin-1"), name)
    if _is_utf8(data):
        return "utf-8", "strict"
    if code_page := _code_page(data):
        return code_page, "replace"
    return "utf-8", "surrogateescape"


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(data), _SAMPLE):
            decoder.decode(data[start : start + _SAMPLE])
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _damaged(data: bytes, encoding: str, name: str) -> SurgelineError:
    intact = len(data)
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        intact = error.start
    line = data[:intact].decode(encoding, "ignore").count("\n") + 1
    return SurgelineError(f"{name}, line {line}: the {encoding.upper()} text is damaged or cut short here.")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, from the byte-order mark or from the zero byte beside each ASCII letter."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and letters.count(0) < 0.05 * len(letters):
            return encoding
    return None


def _refuse_binary(sample: str, name: str) -> None:
    controls = [found.start() for found in re.finditer(r"[\x00-\x08\x0e-\x19\x1c-\x1f]", sample)]
    if len(controls) > 1 + len(sample) // 100:
        line = sample.count("\n", 0, controls[0]) + 1
        raise SurgelineError(f"{name}, line {line}: this is not a text file; it holds binary data.")


def _code_page(data: bytes) -> str | None:
    """The code page of another script. Numbers and separators are ASCII in all, so only names are at stake."""
    escaped = data[: 16 * _SAMPLE].decode("utf-8", "surrogateescape")
    lines = "\n".join(line for line in escaped.splitlines() if not line.isascii())
    foreign = "\n".join(re.findall(r"[^\n]{0,40}[^\x00-\x7f][^\n]{0,200}", lines))[:_SAMPLE]
    # Whole words of stray bytes are another script. Lone ones are Western accents and signs, such as those of m³ or °C.
    if not re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7f]{2}[@-~][^\x00-\x7f]", foreign):
        return None
    from charset_normalizer import from_bytes

    best = from_bytes(foreign.encode("utf-8", "surrogateescape"), cp_isolation=_CODE_PAGES, threshold=1).best()
    return best.encoding if best is not None else None


def _with_western_signs(escaped: str, source: bytes) -> str:
    """Text with each byte of its `source` that is not UTF-8 read as in the Western code page."""
    for byte in set(source.translate(None, _ASCII)):
        escaped = escaped.replace(chr(0xDC00 + byte), bytes([byte]).decode("cp1252", "replace"))
    return escaped

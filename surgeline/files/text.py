"""A user's file as bytes or as text, however it was saved."""

from __future__ import annotations

import codecs
import os
import re
import stat

from surgeline.atomic import PathLike
from surgeline.errors import SurgelineError

LARGEST_FILE = 1 << 30

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_SAMPLE = 1 << 16


def read_bytes(path: PathLike, limit: int = LARGEST_FILE) -> bytes:
    """The contents of a file or a pipe of at most `limit` bytes."""
    if not isinstance(path, str | os.PathLike):
        raise SurgelineError(f"A file is given by its name, not as {type(path).__name__}.")
    try:
        with open(path, "rb") as file:
            status = os.fstat(file.fileno())
            too_large = stat.S_ISREG(status.st_mode) and status.st_size > limit
            chunks, size = [], 0
            while not too_large and (chunk := file.read(1 << 24)):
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


def read_text(path: PathLike, limit: int = LARGEST_FILE) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line end as a newline."""
    return decode(read_bytes(path, limit), str(path))


def decode(data: bytes, name: str) -> str:
    """What `read_text` makes of a file's bytes. `name` is for the error."""
    if encoding := _wide_encoding(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "ignore").count("\n") + 1
            raise SurgelineError(
                f"{name}, line {line}: the {encoding.upper()} text is damaged or cut short here."
            ) from None
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            _refuse_binary(data[:_SAMPLE].decode("latin-1"), name)
            text = _decode_legacy(data)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z.
    _refuse_binary(text[:_SAMPLE], name)
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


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


def _decode_legacy(data: bytes) -> str:
    """Text that is not valid UTF-8. Numbers and separators are ASCII in every code page, so only names are at stake."""
    escaped = data.decode("utf-8", "surrogateescape")
    foreign = "\n".join(re.findall(r"[^\n]{0,40}[^\x00-\x7f][^\n]{0,200}", escaped[: 16 * _SAMPLE]))[:_SAMPLE]
    # Whole words of stray bytes are another script. Lone ones are Western accents and signs, such as those of m³ or °C.
    if re.search(r"[^\x00-\x7f]{3}|[^\x00-\x7f]{2}[@-~][^\x00-\x7f]", foreign):
        from charset_normalizer import from_bytes

        best = from_bytes(foreign.encode("utf-8", "surrogateescape"), cp_isolation=_CODE_PAGES, threshold=1).best()
        if best is not None:
            return data.decode(best.encoding, "replace")
    western = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    return escaped.translate(western)

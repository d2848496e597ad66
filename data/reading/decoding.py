"""From text in any encoding to UTF-8."""

import codecs
import re
from collections.abc import Iterator
from itertools import islice

import chardet

from paxcast.data.errors import PaxcastError
from paxcast.data.reading.contents import Contents, spooled

_UNICODE = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1258), 874, 932, 949, 950)), "gb18030"]
_FIX = "Name the encoding with --encoding (setting `encoding`), such as cp1252 or big5, or save it as UTF-8."


def to_utf8(data: Contents, given: str | None) -> tuple[Contents, str | None]:
    """Return the text as UTF-8, and the code page it was in if it was not Unicode.

    A `given` code page yields to Unicode, since a dataset's files need not all come from one program.
    """
    candidates = _UNICODE if given else _UNICODE + _CODE_PAGES
    found = chardet.detect(
        _sample(data), include_encodings=candidates, no_match_encoding=None, compat_names=False
    )
    if not (encoding := found["encoding"] or given):
        raise PaxcastError("It is a binary file, or is half written. Send a whole CSV, Parquet or xlsx file.")
    if encoding == "ascii":
        return data, None
    return spooled(_recoded(data, encoding)), None if encoding in _UNICODE else encoding


def _sample(data: Contents) -> bytes:
    """Return a text's distinct words. Digits and repeats would drown the few that show its language."""
    if b"\0" in (head := data.read(size=4096)):
        # UTF-16 cannot be cut into words byte by byte.
        return head
    accented = b"".join(islice((block for block in data.blocks() if not block.isascii()), 4))
    return b" ".join(dict.fromkeys(re.findall(rb"[^\0-?]+", accented))) + b" "


def _recoded(data: Contents, encoding: str) -> Iterator[bytes]:
    decoder, end = codecs.getincrementaldecoder(encoding)(), 0
    for at, block in enumerate(data.blocks()):
        end += len(block)
        try:
            text = decoder.decode(block, final=end == data.size)
        except UnicodeDecodeError as error:
            if end == data.size and error.end >= len(error.object):
                raise PaxcastError(
                    "It ends within a character, so it is half written. Send it again."
                ) from None
            line = data.line_of(end - len(error.object) + error.start)
            raise PaxcastError(f"Line {line} is not valid {encoding} text. {_FIX}") from None
        except UnicodeError:
            raise PaxcastError(f"It is not {encoding} text. {_FIX}") from None
        yield (text if at else text.lstrip("\ufeff")).encode()

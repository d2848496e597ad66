"""From text in any encoding to UTF-8."""

import codecs
import re
import unicodedata
from collections.abc import Iterator

import charset_normalizer

from paxcast.data.errors import PaxcastError
from paxcast.data.reading.binary import check_is_text
from paxcast.data.reading.contents import Contents, spooled

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_ALPHABETS = (
    ("cp1252", "áéíóúüñ àâæçéèêëîïôœùûü äöüßé àèéìòù áâãàçéêíóôõú åäöé æøåé àçèéíïòóúü"),
    ("cp1250", "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíĺľňóôŕšťúýž áéíóöőúüű čćđšž ăâîşţ"),
    ("cp1254", "çğıiöşüâ\u0307"),
    ("cp1257", "ąčęėįšųūž āčēģīķļņšūž"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
# The two-byte codes of each page's everyday characters; text in another page strays outside them.
_EVERYDAY = {
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]|\xa8[\xa1-\xba]",  # Row A8 has Latin letters such as é and ü.
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
}
_STRAY = re.compile("[\udc80-\udcff]")
_PUNCTUATION = set("\xa0€£¥–—‘’“”„«»…·°ºª№®™×")
_CUT = "It ends within a character, so it is half written. Send it again."
_FIX = "Name the encoding with --encoding (setting `encoding`), such as cp1252 or big5, or save it as UTF-8."


def to_utf8(data: Contents, encoding: str | None, recalled: str | None) -> tuple[Contents, str | None]:
    """Return the text as UTF-8, and the code page it was in if it was not Unicode.

    What the bytes prove comes first, since a dataset's files need not all come from one program.
    """
    head = data.read(size=4096)
    unicode = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None) or _wide(head)
    if unicode is None:
        check_is_text(head)
    if unicode is None and _is_utf8(data):
        return data, None
    if unicode is None and not encoding and _is_mostly_utf8(data):
        return spooled(map(_mended, data.blocks())), None
    page = None if unicode else encoding or recalled or _code_page(data)
    return spooled(_recoded(data, unicode or str(page))), page


def _recoded(data: Contents, encoding: str) -> Iterator[bytes]:
    decoder, end = codecs.getincrementaldecoder(encoding)(), 0
    for at, block in enumerate(data.blocks()):
        end += len(block)
        try:
            text = decoder.decode(block, final=end == data.size)
        except UnicodeDecodeError as error:
            if end == data.size and error.end >= len(error.object):
                raise PaxcastError(_CUT) from None
            line = data.line_of(end - len(error.object) + error.start)
            raise PaxcastError(f"Line {line} is not valid {encoding} text. {_FIX}") from None
        except UnicodeError:
            raise PaxcastError(f"It is not {encoding} text. {_FIX}") from None
        yield (text if at else text.lstrip("\ufeff")).encode()


def _wide(data: bytes) -> str | None:
    """Recognise UTF-16 without a mark by the zero half of each ASCII character."""
    head = data[:2000].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_utf8(data: Contents) -> bool:
    accented = False
    for block in data.blocks():
        try:
            accented |= not block.isascii() and bool(block.decode())
        except UnicodeDecodeError as error:
            if error.reason == "unexpected end of data" and (accented or not block[: error.start].isascii()):
                raise PaxcastError(_CUT) from None
            return False
    return True


def _is_mostly_utf8(data: Contents) -> bool:
    strays = beyond_ascii = 0
    for block in data.blocks():
        text = block.decode(errors="surrogateescape")
        strays += len(_STRAY.findall(text))
        beyond_ascii += len(text) - len(text.encode("ascii", "ignore"))
    return 5 * strays <= beyond_ascii - strays


def _mended(block: bytes) -> bytes:
    """Mend UTF-8 into which a few letters were pasted from Windows' Western code page."""
    text = block.decode(errors="surrogateescape")
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text).encode()


def _code_page(contents: Contents) -> str:
    # Digits and repeats say nothing about the language, and would drown the few words that do.
    start = 0
    for block in contents.blocks():
        start += len(block) - len(block.lstrip(bytes(range(128))))
        if not block.isascii():
            break
    data = contents.read(start - 100, 2**21)
    cells = re.split(rb'[,;\t\r\n"]', data[: max(data.find(b"\n", 2**20), 0) or None])
    sample = b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))
    for page, alphabets in _ALPHABETS:
        letters = _accents(sample, page)
        if letters is not None and any(letters <= set(alphabet) for alphabet in alphabets.split()):
            return page
    if _accents(sample, "cp1252") is not None:
        return "cp1252"
    fitting = [
        page for page, code in _EVERYDAY.items() if re.fullmatch(rb"(?:[\0-\x7f]|%b)*+" % code, sample)
    ]
    fitting += ["cp1251"] if _is_cyrillic(sample.decode("cp1251", "replace")) else []
    if len(fitting) == 1:
        return fitting[0]
    matches = list(
        charset_normalizer.from_bytes(sample, cp_isolation=fitting or _OTHER_SCRIPTS, threshold=0.1)
    )
    fluent = [match for match in matches if match.coherence > 0.3]
    if len(fluent) == 1:
        return fluent[0].encoding
    readings = "; ".join(f"{str(match)[:20]!r} in {match.encoding}" for match in matches[:3])
    raise PaxcastError(f"It is not Unicode, and its code page is unclear ({readings or 'none fits'}). {_FIX}")


def _is_cyrillic(text: str) -> bool:
    words = re.findall(r"[^\x00-\x7f\xa0№«»–—]+", text)
    spelled = all(re.fullmatch("[А-ЯЁІЇЄ]+|[А-ЯЁІЇЄ]?[а-яёіїє]+", word) for word in words)
    vowels = len(re.findall("[аеёиоуыэюяіїє]", text.lower())) / max(len("".join(words)), 1)
    return spelled and any(word.istitle() for word in words) and 0.28 <= vowels <= 0.6


def _accents(sample: bytes, page: str) -> set[str] | None:
    """Return the accented letters of a sample, or None unless it reads as words in the Latin script."""
    try:
        text = sample.decode(page)
    except UnicodeDecodeError:
        return None
    odd = {character for character in text if not character.isascii()} - _PUNCTUATION
    if not all(unicodedata.category(character) in ("Lu", "Ll") for character in odd):
        return None
    if re.search(r"[^\x00-\x7f\xa0]{4}|[£¥][^\W\d]|[a-z][À-Þ]", text):
        return None
    words = re.findall(r"[^\W\d]{2,}", text)
    if sum(not re.search("[A-Za-z]", word) for word in words) > len(words) / 4:
        return None
    return set("".join(odd).lower())

"""From a file's bytes to its text."""

import codecs
import locale
import re
import unicodedata

from simselect._files.tables.source import Source, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("gbk", "cp932", "cp949", "cp950", "mac_roman", "cp850"),
)
_SAMPLE_BYTES = 2**16
_WESTERN = frozenset("àáâãäåæçèéêëìíîïñòóôõöøùúûüßœ€£¥°µ²³±§©®«»¿¡·\xa0\xd7")
_WESTERN |= frozenset("\u2013\u2014\u2018\u2019\u201c\u201d\u2026")
_HIGH_WORD = re.compile(rb"[A-Za-z]{0,40}[\x80-\xff][A-Za-z\x80-\xff]{0,80}")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_UNSEEN = dict.fromkeys("\0\x1a\ufeff\u200b", "") | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_FENCED = re.compile(r"\A\s*```\w*[ \t]*$|^```\s*\Z", re.MULTILINE)


def read_text(source: Source, content: bytes, legacy: bool = True) -> str:
    """The text, with `\\n` for line ends. With `legacy`, a Windows code page is looked for too."""
    known = source.format.encoding or _marked_encoding(content)
    encoding = known or "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if known or not legacy or _is_partly_utf8(content):
            mend = "Save the file as UTF-8" + (", or give --encoding." if legacy else ".")
            line = content.count(b"\n", 0, error.start) + 1
            raise source.error(f"the encoding is not {encoding.upper()}. {mend}", line) from error
        encoding = _code_page(source, content)
        text = content.decode(encoding)
    except (LookupError, ValueError) as error:
        raise source.error(
            f"--encoding {encoding} is unknown. Give one such as utf-8, cp1252, cp1251 or gbk."
        ) from error
    source.manner.append(encoding.upper().replace("CP125", "Windows-125"))
    text = tidy(text.replace("\r\n", "\n").replace("\r", "\n"))
    if len(_CONTROL.findall(text, 0, 2_000)) > 2:
        raise source.error("this is not a text file. Save it as CSV, TSV or xlsx.")
    if not text or text.isspace():
        raise source.error("the file is empty. Save or export it again.")
    return _FENCED.sub("", text) if "```" in text[:100] else text


def in_ascii_order(content: bytes) -> bytes:
    """The content with digits, separators and line ends as their ASCII bytes, for counting."""
    encoding = _marked_encoding(content)
    if encoding in (None, "utf-8"):
        return content
    return content.decode(encoding, "replace").encode()


def tidy(text: str) -> str:
    """Remove invisible characters, so that names that look the same are the same."""
    if "\x1b" in text:
        text = _COLOUR_CODE.sub("", text)
    for character, replacement in _UNSEEN.items():
        text = text.replace(character, replacement)
    return unicodedata.normalize("NFC", text)


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows by the zero in every other byte of digits and separators.
    even, odd = content[:2_000:2], content[1:2_000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _is_partly_utf8(content: bytes) -> bool:
    """Whether a few foreign bytes lie in a UTF-8 file: a code page would garble all the rest."""
    text = content[:_SAMPLE_BYTES].decode(errors="replace")
    accented = len(re.findall("[\xc0-\xff\u0400-\u045f\u3040-\ud7a3]", text))
    return accented >= text.count("\ufffd")


def _code_page(source: Source, content: bytes) -> str:
    start = next(re.finditer(rb"[\x80-\xff]", content)).start()
    words = _HIGH_WORD.findall(content, max(0, start - 40), start + _SAMPLE_BYTES)
    sample = b" ".join(dict.fromkeys(words))
    fitting = [page for page in CODE_PAGES if _decodes(content, page)]
    detected, is_clear = _detect(sample, fitting)
    page = _page_by_context(source, content, sample, fitting) or (detected[0] if is_clear else None)
    if page is None:
        readings = " or ".join(
            f"--encoding {each} to read {quoted(words[0].decode(each, 'replace'))}"
            for each in (detected or fitting)[:3]
        )
        raise source.error(
            f"the encoding is not UTF-8, and is not clear. Save it as UTF-8, or give {readings}.",
            content.count(b"\n", 0, start) + 1,
        )
    example = quoted(words[0].decode(page, "replace"))
    source.note(f"If {example} is spelled wrongly, give --encoding.")
    return page


def _page_by_context(
    source: Source, content: bytes, sample: bytes, fitting: list[str]
) -> str | None:
    """The code page that spells the user's column names, reads as Western, or is this machine's."""
    wanted = [tidy(hint).casefold() for hint in source.hints if not hint.isascii()]
    for page in fitting if wanted else ():
        head = content[:_SAMPLE_BYTES].decode(page, "replace").casefold()
        if all(hint in head for hint in wanted):
            return page
    own = codecs.lookup(locale.getencoding()).name
    if own in fitting and own != "cp1252":
        return own
    if "cp1252" in fitting and _is_western(sample.decode("cp1252")):
        return "cp1252"
    return None


def _is_western(text: str) -> bool:
    """Whether the text has only scattered accents. Misread scripts give long runs of them."""
    odd = {letter.lower() for letter in text if not letter.isascii()} - _WESTERN
    return not odd and not re.search(r"[\xc0-\xff]{3}|[a-z][\xc0-\xde][a-z]", text)


def _detect(sample: bytes, pages: list[str]) -> tuple[list[str], bool]:
    """Likely code pages, best first, and whether the first reads far more like a language."""
    from charset_normalizer import from_bytes

    matches = list(from_bytes(sample, cp_isolation=pages))
    found = [match.encoding for match in matches if match.encoding in pages]
    lead = [match.coherence for match in matches] + [0.0, 0.0]
    return found, bool(found) and lead[0] >= 0.3 + max(lead[1:])


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True

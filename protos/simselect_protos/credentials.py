"""Reading a token or a certificate, however an editor or a shell saved it."""

import codecs


def is_utf16(content: bytes) -> bool:
    """Say whether the text is UTF-16, as Windows PowerShell's `>` saves it."""
    return content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))


def credential_text(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", "replace")
    return content.decode("utf-16" if is_utf16(content) else "utf-8-sig", "replace")

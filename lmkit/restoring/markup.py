"""What stands between the words of a text, but is no part of its sentences."""

import re

_MARKUP = re.compile(
    rb"""
    `(?<!``)[^`\n]{1,200}(?<!\s)`(?![`\w])                # code, but not ``quotes'' as in TeX
    | \]\([^\s()]{1,2000}\)                               # the target of a link
    | \[[A-Za-z][\w-]{0,40}\](?!\()                       # [noise]
    | <(?:/?[biuv]|/[a-rt-z]\w{0,20}|/s\w{1,20})>         # HTML and subtitles, but not <s> or <unk>
    | <(?:v|[A-Za-z]\w{0,20}(?=\ [\w-]{1,40}=))\ [^<>\n]{1,2000}>
    | \xc2[\x85\xa0] | \xe2\x80[\x80-\x8a\xa8\xa9\xaf] | \xe3\x80\x80   # Unicode's spaces
    """,
    re.VERBOSE,
)
# A subtitle's number, its times, and the first line of WebVTT.
_CUE = re.compile(rb"^(?:[0-9]+\r?$(?=\n[0-9:.,]+ --> )|[0-9:.,]+ --> .*|WEBVTT\b.*)", re.MULTILINE)


def _blank(found: re.Match[bytes]) -> bytes:
    return b" " * len(found[0])


def without_markup(text: bytes) -> bytes:
    """Return a text with spaces for its markup, so that the model does not see it and nothing changes it."""
    if b" --> " in text or b"WEBVTT" in text:
        text = _CUE.sub(_blank, text)
    return _MARKUP.sub(_blank, text)

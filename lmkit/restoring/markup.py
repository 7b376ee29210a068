"""What stands between the words of a text, but is no part of its sentences."""

import re

from lmkit.corpus.subtitles import CUE_HEAD, cue_texts

_MARKUP = re.compile(
    rb"""
    `(?<!``)[^`\n]{1,200}(?<!\s)`(?![`\w])                # code, but not ``quotes'' as in TeX
    | \]\([^\s()]{1,2000}\)                               # the target of a link
    | \[[A-Za-z][\w-]{0,40}\](?!\()                       # [noise]
    | <(?:/?[biuv]|/[a-rt-z]\w{0,20}|/s\w{1,20})>         # HTML and subtitles, but not <s> or <unk>
    | <c(?:\.[\w.-]{1,80})?> | <[0-9:]{5,9}\.[0-9]{3}>    # WebVTT's classes, and its times of words
    | <(?:v|[A-Za-z]\w{0,20}(?=\ [\w-]{1,40}=))\ [^<>\n]{1,2000}>
    | \xc2[\x85\xa0] | \xe2\x80[\x80-\x8a\xa8\xa9\xaf] | \xe3\x80\x80   # Unicode's spaces
    """,
    re.VERBOSE,
)


def _blank(found: re.Match[bytes]) -> bytes:
    return b" " * len(found[0])


def without_markup(text: bytes) -> bytes:
    """Return a text with spaces for its markup, so that the model does not see it and nothing changes it."""
    if b"-->" in text:
        text = CUE_HEAD.sub(_blank, text)
    return _MARKUP.sub(_blank, text)


def only_cue_texts(subtitles: bytes, plain: bytes, is_prose: bool) -> bytes:
    """Blank all else in `plain`, which is the subtitles without markup. Prose runs on from cue to cue."""
    shown = bytearray(b" " * len(plain))
    for place in cue_texts(subtitles):
        shown[place] = plain[place].replace(b"\n", b" ") if is_prose else plain[place]
    return bytes(shown[:-1] + b"\n")

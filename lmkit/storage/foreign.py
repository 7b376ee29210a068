"""Files that people take for models or text, and that lmkit cannot read: what each is, and what to do."""

import re

from lmkit.errors import DataError
from lmkit.storage.streams import Stream

_COMPILE_LM = "convert it with IRSTLM's `compile-lm --text=yes IN OUT.arpa`"
_SPHINX = "convert it with `sphinx_lm_convert -i IN -o OUT.arpa -ofmt arpa`"
_FORMATS = (
    (
        rb"version https://git-lfs\.github\.com/spec/",
        "a Git LFS pointer, not the file that it stands for",
        "fetch that with `git lfs pull`",
    ),
    (rb"(\.\./)*(\.git)?/annex/objects/", "a git-annex pointer", "fetch the file with `git annex get`"),
    (rb"Q?blmtI? +\d+ +\d", "an IRSTLM binary model", _COMPILE_LM),
    (
        rb"\s*qARPA +\d+ +\d",
        "IRSTLM's quantised format, qARPA",
        "give the ARPA file that `quantize-lm` made it from",
    ),
    (
        rb"(LMINTERPOLATION|LMMACRO|LMCLASS) +\d",
        "an IRSTLM configuration, which names other models",
        "give one of those, or combine them with `lmkit mix`",
    ),
    (
        rb"SRILM_BINARY_NGRAM_",
        "an SRILM binary model",
        "convert it with SRILM's `ngram -order N -lm IN -write-lm OUT.arpa`",
    ),
    (
        rb"SRILM_BINARY_COUNTS_",
        "an SRILM binary counts file",
        "convert it with SRILM's `ngram-count -order N -read IN -write OUT`, and read that with --counts",
    ),
    (rb"Trie Language Model|(?s:.{4})Darpa Trigram LM", "a Sphinx binary model", _SPHINX),
    (rb"\xd6\xfd\xb2\x7e", "an OpenFst automaton", "if it is OpenGrm's, convert it with `ngramprint --ARPA`"),
    (rb"\x04\x22\x4d\x18", "compressed with LZ4", "pipe it in through `lz4 -dc`"),
    (rb"LZIP\x01", "compressed with lzip", "pipe it in through `lzip -dc`"),
    (rb"\x1f\x9d[\x89-\x90]", "compressed with `compress`", "pipe it in through `gzip -dc`"),
    (rb"\x5d\x00\x00(?s:..)\xff{8}", "compressed with lzma", "pipe it in through `xz -dc`"),
)
_ANY = b"|".join(b"(?:%s)" % magic for magic, _, _ in _FORMATS)


def refuse_foreign(stream: Stream) -> None:
    """Raise DataError if the stream starts like one of these formats."""
    if not stream.plain_text and re.match(_ANY, head := stream.head()):
        what, remedy = next((what, remedy) for magic, what, remedy in _FORMATS if re.match(magic, head))
        raise DataError(f"{stream.name}: this is {what}; {remedy}")

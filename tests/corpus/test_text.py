"""The rules of text. However a file was saved, it must give the counts of the clean one."""

import bz2
import codecs
import gzip
import io
import lzma
import tarfile
from pathlib import Path

import pytest
from helpers import SAMPLES, arpa_of, saved, warnings
from hypothesis import given
from hypothesis import strategies as st

import lmkit
from lmkit.corpus import blocks as decoding
from lmkit.storage.compression import compression_module

CLEAN = "the café is open\nthe Café is shut\nпривет мир\n"
RAW = CLEAN.encode()
HEAD, TAIL = RAW.split(b"\n", 1)
FORMS = {
    "crlf": RAW.replace(b"\n", b"\r\n"),
    "doubled-cr": RAW.replace(b"\n", b"\r\r\n"),
    "cr": RAW.replace(b"\n", b"\r"),
    "cr-as-space": RAW.replace(b" ", b"\r"),
    "no-last-newline": RAW[:-1],
    "blank-lines": b"\n \t\n" + RAW.replace(b"\n", b"\n\n"),
    "whitespace": b" " + RAW.replace(b" ", b" \t\v\f "),
    "marks": b"".join(b"<s> " + line + b" </s>\n" for line in RAW.splitlines()),
    "bom": codecs.BOM_UTF8 + RAW,
    "joined-boms": codecs.BOM_UTF8 + HEAD + b"\n" + codecs.BOM_UTF8 + TAIL,
    **{
        name: ("\ufeff" + CLEAN).encode(name) for name in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
    },
    "joined-utf-16": CLEAN[:17].encode("utf-16") + CLEAN[17:].encode("utf-16"),
    "gzip": gzip.compress(RAW),
    "joined-gzip": gzip.compress(RAW[:9]) + gzip.compress(RAW[9:]),
    "bzip2": bz2.compress(RAW),
    "xz": lzma.compress(RAW),
    "zstd": compression_module("zstd").compress(RAW),
    "gzip-of-utf-16": gzip.compress(CLEAN.replace("\n", "\r\n").encode("utf-16")),
}


def counts_of(data, order=3, **options):
    return saved(lmkit.count(io.BytesIO(data), order, **options), text=True)


def words_of(data, **options):
    return {line.rpartition(b"\t")[0] for line in counts_of(data, 1, **options).split(b"\n")[:-1]} - {
        b"<s>",
        b"</s>",
    }


@pytest.mark.parametrize("chars", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike(form, chars, caplog):
    assert counts_of(FORMS[form], chars=chars) == counts_of(RAW, chars=chars)
    assert not warnings(caplog)
    model = lmkit.train(CLEAN.splitlines(), chars=chars)
    assert model.evaluate(io.BytesIO(FORMS[form])) == model.evaluate(CLEAN.splitlines())


@given(
    st.lists(st.sampled_from([*"ab é\n\t\r", " <s> ", " </s> ", " <unk> ", "x" * 70])).map("".join),
    st.integers(1, 40),
    st.booleans(),
)
def test_blocks_may_end_anywhere(text, size, chars):
    data = b"a\n" + text.encode()
    expected = counts_of(data, chars=chars)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "BLOCK_BYTES", size)
        assert counts_of(data, chars=chars) == expected


@given(st.binary(max_size=300).map(lambda data: data.translate(None, b"\0<\xef")))
def test_words_are_what_ascii_whitespace_leaves(data):
    assert words_of(b"a\n" + data, encoding="utf-8") == {b"a", *data.split()}


def test_unicode_spaces_are_words_with_one_warning(caplog):
    spaces = ["\x85", "\xa0", "\u2028", "\u3000"]
    model = lmkit.train(["a b", " ".join(spaces), "c\xa0d"], order=1)
    assert set(model.vocabulary[3:]) == {"a", "b", "c\xa0d", *spaces}
    assert len([w for w in warnings(caplog) if w.startswith("sentences:2: no-break")]) == 1
    assert lmkit.load(io.BytesIO(arpa_of(model))).vocabulary == model.vocabulary


def test_other_encodings_are_kept_or_named(caplog):
    data = "plain\ncafé\nthé\n".encode("cp1252")
    with pytest.raises(lmkit.DataError, match=":2: the bytes are not UTF-8; give `encoding`"):
        words_of(data)
    assert words_of(data, encoding="utf-8") == {b"plain", b"caf\xe9", b"th\xe9"}
    (warning,) = warnings(caplog)
    assert ":2: bytes that are not UTF-8 are kept" in warning
    assert words_of(data, encoding="cp1252") == {b"plain", "café".encode(), "thé".encode()}
    with pytest.raises(lmkit.DataError, match=":2: the bytes are not ascii"):
        counts_of(data, encoding="ascii")
    with pytest.raises(lmkit.UsageError, match="unknown encoding"):
        counts_of(data, encoding="rot13")


def test_marks_inside_a_line_are_dropped_with_one_warning(caplog):
    assert counts_of(b"a b\na </s> <s> b\n<s> <s> c\n") == counts_of(b"a b\na b\nc\n")
    (warning,) = warnings(caplog)
    assert ":2: dropped 3 sentence marks" in warning


def test_the_unknown_word_is_a_word():
    lines = counts_of(b"a <unk> b\n<s> c </s>\n", 2).splitlines()
    assert {b"a <unk>\t1", b"<unk> b\t1", b"<s>\t2"} <= set(lines) and b"a b\t1" not in lines
    assert lmkit.train(["a <unk> b"]).evaluate(["a <unk> z"]).oovs == 2


def test_the_unknown_word_may_be_spelt_as_kaldi_does():
    model = lmkit.train(["a <UNK> b"], unk="<UNK>")
    assert arpa_of(model) == arpa_of(lmkit.train(["a <unk> b"])).replace(b"<unk>", b"<UNK>")
    assert model.score("a <UNK> b") == model.score("a z b")


def test_blank_lines_count_only_when_asked():
    assert b"<s> </s>\t2" in counts_of(b"\na\n \n", keep_empty=True).splitlines()


def test_characters():
    assert words_of("añ  b\n".encode(), chars=True) == {b"a", "ñ".encode(), b"<space>", b"b"}


def test_vocabulary_limits():
    text = b"a a a b b c d\n"
    assert words_of(text, min_count=2) == {b"<unk>", b"a", b"b"}
    assert words_of(text, max_vocab=3) == {b"<unk>", b"a", b"b", b"c"}
    assert words_of(text, vocab=["b", "z"]) == {b"<unk>", b"b", b"z"}


def archived(form):
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz", format=form) as archive:
        archive.add(SAMPLES / "train.txt", "train.txt")
    return file.getvalue()


@pytest.mark.parametrize("form", [tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_an_archive_is_neither_text_nor_a_model(form):
    data = archived(form)
    for use in (lmkit.count, lmkit.load):
        with pytest.raises(lmkit.DataError, match=r"this is an archive.*unpack it"):
            use(io.BytesIO(data))


def test_one_nul_does_not_make_a_short_text_binary(caplog):
    assert words_of(b"a\0b\n") == {b"a", b"b"} and "NUL" in warnings(caplog)[0]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "there is no text"),
        (b" \n\n<s> </s>\n", "there is no text"),
        (bytes(range(256)), "a binary file"),
        (b"PK\x03\x04 a zip file", "an archive"),
        (CLEAN.encode("utf-16-le"), "encoding=.utf-16-le"),
        (gzip.compress(RAW)[:-9], "cut short"),
        (lzma.compress(RAW)[:20] + b"x" * 50, "damaged"),
        (b"a\n" + b"x" * 65537 + b"\n", ":2: a word is longer"),
    ],
    ids=["empty", "blank", "binary", "zip", "unmarked-utf-16", "cut", "damaged", "long-word"],
)
def test_what_is_no_text_is_refused(data, cause):
    Path("input").write_bytes(data)
    with pytest.raises(lmkit.DataError, match=f"^input.*{cause.lstrip(':')}"):
        lmkit.count("input")


def test_an_endless_word_is_refused_early():
    class Endless:
        given = 0

        def read(self, size):
            self.given += size
            return b"x" * size

    source = Endless()
    with pytest.raises(lmkit.DataError, match="a word is longer"):
        lmkit.count(source)
    assert source.given < 10 << 20


def test_sources_of_every_type_agree():
    lines = CLEAN.splitlines()
    Path("a.txt").write_bytes(HEAD)
    Path("b.txt").write_bytes(TAIL)
    sources = [
        ["a.txt", "b.txt"],
        sorted(Path().glob("*.txt")),
        iter(lines),
        [s.split() for s in lines],
        io.StringIO(CLEAN),
    ]
    assert {saved(lmkit.count(source), text=True) for source in sources} == {counts_of(RAW)}


@pytest.mark.parametrize("length", [13, 14, 15, 16, 17, 1000, 65536])
def test_long_words_are_written_whole(length):
    word = b"x" * length
    assert b"%s %s a\t1" % (word, word) in counts_of(b"%s %s a\n" % (word, word)).splitlines()


@pytest.mark.parametrize("other", ["data/news.en", "news", "."])
def test_a_mistyped_path_is_no_sentence(other):
    Path("a.txt").write_bytes(RAW)
    with pytest.raises(lmkit.FileError, match=f"^{other}: cannot read"):
        lmkit.count(["a.txt", other])


def test_text_counts_are_no_text(caplog):
    with pytest.raises(lmkit.DataError, match=r"these are text counts.*counts=True"):
        counts_of(counts_of(RAW))
    counts_of(b"a\t3\nb\t2\na b\t2\n")
    assert "--counts" in warnings(caplog)[0]


def test_validation_text_is_read_whole_and_is_not_the_training_text(caplog):
    Path("a.txt").write_bytes(RAW)
    lines = ["the café", "is shut"]
    assert saved(lmkit.train("a.txt", valid=iter(lines))) == saved(
        lmkit.train(lmkit.count("a.txt"), valid=lines)
    )
    assert not warnings(caplog)
    with pytest.raises(lmkit.DataError, match="is in the training text"):
        lmkit.train("a.txt", valid="./a.txt")

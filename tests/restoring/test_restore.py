"""What `restore` changes, and what it leaves."""

import itertools
import random
import unicodedata

import numpy as np
import pytest
from rapidfuzz.distance import OSA

import lmkit
from lmkit._core.decoding import NearWords, SpellingTree

ALL = {"case": True, "accents": True, "punctuation": True, "spaces": True, "spelling": True}


def restored(model, text, options):
    return model.restore(text, **dict.fromkeys(options.split(), True))


@pytest.mark.parametrize(
    ("options", "typed", "meant"),
    [
        ("case", "the united states is a great nation.", "The United States is a great nation."),
        ("case", "WE MUST GO TO PARIS.", "We must go to Paris."),
        ("case", "we saw zorblax. we must act", "We saw zorblax. We must act"),
        ("case", '"aggressive people want peace"', '"Aggressive people want peace"'),
        ("case", "SHE SAW A ZORBLAX IN B52", "She saw a zorblax in B52"),
        ("case", "she saw ZORBLAX", "She saw ZORBLAX"),
        (
            "case punctuation",
            "[noise] well\xa0we must <i>go</i> to paris",
            "[noise] Well,\xa0we must <i>go</i> to Paris.",
        ),
        ("spelling", "We `msut` see [teh nation](teh), TEH", "We `msut` see [the nation](teh), TEH"),
        ("spaces spelling", "We mustgo #wemust @wemust", "We must go #we must @wemust"),
        ("spelling", "`` We msut '' or `` We msut ''", "`` We must '' or `` We must ''"),
        ("accents", "to the cafè", "to the cafè"),
        ("case", "the way to the cafe", "The way to the cafe"),
        ("accents", "to the cafe, the CAFE, the Cafe", "to the café, the CAFÉ, the Café"),
        ("accents", "We must go to París", "We must go to París"),
        ("punctuation", "Well we must go to Paris", "Well, we must go to Paris."),
        ("punctuation", "Can we talk about it", "Can we talk about it?"),
        ("punctuation", "We must act now.", "We must act now."),
        ("spaces", "Well,wemustgotoParis.Wedon'tknow.", "Well, we must go to Paris. We don't know."),
        ("spaces", "Ourgovernmentwillspend$2billionin1979.", "Our government will spend $2 billion in 1979."),
        ("spaces", "The peopleof the UnitedStates", "The people of the United States"),
        ("spaces", "theunitedstates", "the united states"),
        ("spelling", "Teh peopel of teh Untied States", "The people of the United States"),
        ("spelling", "We undrestnd the situaton!", "We understand the situation!"),
        ("spelling", "We dont know, we don’t knw", "We don't know, we don’t know"),
        ("spelling", "We must go to Parma", "We must go to Parma"),
        (
            "case punctuation",
            "we must act now can we talk about it",
            "We must act now. Can we talk about it?",
        ),
        ("case spaces punctuation", "wellwemustgotoparis", "Well, we must go to Paris."),
        ("case spelling accents", "the way to teh cafe", "The way to the café"),
    ],
)
def test_text_as_people_write_it(cased, options, typed, meant):
    assert restored(cased, typed, options) == meant


def test_a_tokenised_model_sets_marks_apart(prose):
    model = lmkit.train(lmkit.tokenize(prose, normalize="split-punctuation"), "wb")
    assert restored(model, "Well we must go to Paris", "punctuation") == "Well , we must go to Paris ."
    assert restored(model, "Well,wemustgotoParis.", "spaces") == "Well , we must go to Paris ."
    assert (
        restored(model, "well, we mustgo to pariss.", "case spelling spaces") == "Well, we must go to Paris."
    )


@pytest.mark.parametrize("normalize", [None, "speech", "upper,drop-punctuation", "lower,strip-accents"])
def test_any_normaliser_gives_the_typed_style_back(prose, normalize):
    model = lmkit.train(prose, "wb", normalize=normalize)
    assert restored(model, "We  msut go,\tto the Café.", "spelling") == "We  must go,\tto the Café."
    assert restored(model, "Wemustgo, now.", "spaces") == "We must go, now."


@pytest.mark.parametrize(
    "fixed",
    [
        "https://paris.example/teh/we?must=act",
        "www.paris.fr",
        "we@paris.org",
        "teh_people",
        "/we/must/go",
        "paris.txt",
        "1,000.50",
        "b52-paris",
        "<unk>",
        "[teh]",
        '"/var/wemustgoto/peopel"',
        "(/wemustgotoparis)",
        "we|/wemustgotoparis.d/",
        "we/must/gotothenation",
        "&lt;we&gt;",
        "we&#39;re",
        "%s",
        "%(we)d",
        "{teh}",
    ],
)
def test_what_is_no_word_stays(cased, fixed):
    assert fixed in cased.restore(f"{fixed} we must see {fixed} now", **ALL).split()
    assert cased.restore(f"{fixed} we see {fixed} now", **ALL).count(fixed) == 2


def test_a_long_path_is_not_taken_for_a_line_without_spaces(cased):
    path = "  ~/wemustgotoparis/thepeopleoftheunitedstates/wantpeace"
    assert restored(cased, path, "spaces") == path


def test_only_what_may_change_does(cased):
    rng = random.Random(0)
    parts = [
        "we",
        "MUST",
        "paris",
        "cafe\u0301",
        "é",
        "ß",
        "İ",
        "1",
        ".",
        ",",
        "'",
        " ",
        " ",
        "\t",
        "\n",
        "\r\n",
    ]
    parts += ["\xa0", "\0", "\ufeff", "\udcff", "\u0301", "中", "<s>", "\u2028", "\x1c", "😀"]
    texts = ["".join(rng.choices(parts, k=rng.randint(0, 12))) for _ in range(1500)]
    blind = {
        "case": str.casefold,
        "spaces": lambda text: text.replace(" ", ""),
        "punctuation": lambda text: text.translate(dict.fromkeys(map(ord, ",.?"))),
        "accents": lambda text: unicodedata.normalize("NFD", text).replace("\u0301", ""),
        "spelling": lambda text: [c for c in text if c.isspace() or c in "1.,\0\udcff😀"],
    }
    for option, view in blind.items():
        results = restored(cased, texts, option)
        assert list(map(view, results)) == list(map(view, texts))
        assert results[:100] == [restored(cased, text, option) for text in texts[:100]]
    assert len(cased.restore(texts, **ALL)) == len(texts)


def test_decomposed_text_stays_decomposed():
    model = lmkit.train(["un élève sage"], "wb")
    assert restored(model, "un e\u0301leve", "accents") == "un e\u0301le\u0300ve"


def test_letters_without_a_decomposition():
    model = lmkit.train(["Łódź İstanbul ırmak Straße sık Maße"], "wb")
    assert restored(model, "x lodz irmak strasse", "accents") == "x łódź ırmak straße"
    assert restored(model, "1 istanbul STRASSE sik masse", "case") == "1 İstanbul Straße sik masse"


@pytest.mark.parametrize("option", ["punctuation", "accents", "spelling"])
def test_a_word_known_in_another_case_keeps_its_letters(option):
    model = lmkit.train(["Işık ve iyi çay", "çay , ve"] * 9, "wb")
    assert restored(model, "ışık ve İyi çay", option) == "ışık ve İyi çay"


@pytest.mark.parametrize("typed", ["the of\ufb01ce", "the strasse", "the stra\u00dfen"])
def test_other_letters_for_a_known_word_are_no_slip(typed):
    model = lmkit.train(["the office", "the officer", "the stra\u00dfe", "the strassen"] * 900, "wb")
    assert restored(model, typed, "spelling") == typed


def test_a_line_without_its_full_stop_is_not_taken_for_a_heading():
    lines = ["NATIONAL SECURITY", "We need security.", "We want security.", "We need more time."] * 9
    model = lmkit.train(lines, "wb", order=2, normalize="split-punctuation")
    typed = ["we need more security", "WE NEED MORE SECURITY", "national security"]
    assert restored(model, typed, "case") == [*["We need more security"] * 2, "NATIONAL SECURITY"]


def test_a_character_model_restores_words_that_it_never_saw():
    model = lmkit.train(["La société Martin est créée.", "La vérité est dite."] * 9, "wb", 5, chars=True)
    assert restored(model, "La variete est dite.", "accents") == "La variété est dite."
    assert (
        restored(model, "la société martine est dite", "case punctuation") == "La société Martine est dite."
    )
    assert restored(model, "Lavéritéestdite. 1984", "spaces") == "La vérité est dite. 1984"


def test_a_character_model_maps_only_whole_words(prose):
    model = lmkit.train(prose, "wb", 5, chars=True)
    assert model.restore("We must see u.", map={"u": "you"}) == "We must see you."
    assert restored(model, "WE MUST GO TO PARIS.", "case") == "We must go to Paris."


def test_a_known_word_is_not_split():
    model = lmkit.train(["it may be so"] * 500 + ["maybe"], "wb")
    assert restored(model, ["it maybe so", "itmaybeso"], "spaces") == ["it maybe so", "it may be so"]


@pytest.mark.parametrize("word", ["[maybe so", "so-maybe", "so/maybe", "“maybe”", "'maybe'", "*maybe*"])
def test_a_known_word_is_not_split_after_a_sign(word):
    lines = [f"it {word.replace('maybe', 'may be')} so"] * 5000
    model = lmkit.train([*lines, "maybe"], "wb", normalize="split-punctuation")
    assert "maybe" in restored(model, f"it {word} so", "spaces")


def test_a_map(cased, tmp_path):
    path = tmp_path / "map.txt"
    path.write_bytes(b"\xef\xbb\xbfthere their 0.5 there .5\r\n\r\n46 in go\r\ntwo 2 1 too 0\r\n46 ho\r\n")
    text = "They left there house, and we went There. We must 46, two"
    assert cased.restore(text, map=path) == "They left their house, and we went There. We must go, 2"
    assert cased.restore("(x), x-ray X.Y. $x", map={"x": "go"}) == "(go), x-ray X.Y. $x"
    assert cased.restore("We must x", map={"x": {"act": 1e-9, "nation": 1}}) == "We must nation"
    assert cased.restore("the usa", map={"usa": "United States"}, case=True) == "The United States"


def test_the_first_of_equal_candidates_wins_whatever_map_came_before(cased):
    for candidates in (["xa", "xb"], ["xb", "xa"]):
        assert cased.restore("q", map={"q": candidates}) == candidates[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b\ntwo too 2\n", "map.txt:2: 2 is no probability"),
        ("a\n", "map.txt:1"),
        ("a b -1.5", "-1.5"),
        ("\n", "empty"),
    ],
)
def test_a_faulty_map(cased, tmp_path, content, message):
    (tmp_path / "map.txt").write_text(content)
    with pytest.raises(lmkit.DataError, match=message):
        cased.restore("a", map=tmp_path / "map.txt")


def test_a_map_with_a_long_run_of_digits_is_read_at_once(cased, tmp_path):
    candidate = "1" * 200_000 + "x"
    (tmp_path / "map.txt").write_text(f"q go {candidate} 0\n")
    assert cased.restore("We must q", map=tmp_path / "map.txt") == "We must go"


def test_other_marks():
    model = lmkit.train(["stop! go; now."] * 9, "wb", normalize="split-punctuation")
    assert model.restore("stop go now", marks="!;") == "stop! go; now"
    with pytest.raises(lmkit.UsageError, match="':'"):
        model.restore("stop", marks="!:")
    with pytest.raises(lmkit.UsageError, match="leave \u00bf out"):
        model.restore("stop", marks="\u00bf!")


@pytest.mark.parametrize(
    ("training", "option"),
    [
        ({"normalize": "lower"}, "case"),
        ({"normalize": "speech"}, "punctuation"),
        ({}, "punctuation"),
        ({"normalize": "strip-accents"}, "accents"),
        ({"chars": True}, "spelling"),
    ],
)
def test_a_model_that_cannot_do_the_job_is_refused(prose, training, option):
    with pytest.raises(lmkit.UsageError, match="lmkit train-mkn"):
        restored(lmkit.train(prose, "wb", **training), "we must", option)


def test_wrong_calls(cased):
    for text, options in [("a", {}), (3, {"case": True}), ([["a"]], {"case": True}), ("a", {"case": "no"})]:
        with pytest.raises(lmkit.UsageError):
            cased.restore(text, **options)
    with pytest.raises(lmkit.UsageError, match="not one word"):
        cased.restore("the u s", map={"u s": "US"})
    with pytest.raises(lmkit.UsageError, match="token ids"):
        lmkit.train([[1, 2, 3]], "wb").restore("1", spaces=True)


def test_near_words_are_those_of_an_edit_distance():
    words = ["".join(letters) for n in range(1, 5) for letters in itertools.product("aé中", repeat=n)][::2]
    tree = SpellingTree(
        [w.encode() for w in words], np.zeros(len(words), np.uint32), np.zeros(len(words), "f4")
    )
    costs = dict.fromkeys(["missing", "swapped", "extra", "doubled", "wrong"], 1.0)
    near = NearWords(tree, np.zeros(len(words), "f4"), **costs)
    for typed, edits in itertools.product(["a", "é中a", "aaé", "中éaé中", "xéx"], [1, 2]):
        found = {words[entry]: cost for entry, cost in near.find(typed.encode(), edits, 999, -9)}
        assert found == {
            word: OSA.distance(word, typed) for word in words if 0 < OSA.distance(word, typed) <= edits
        }


def test_a_foreign_word_is_no_slip():
    model = lmkit.train(["we care for the cafe"] * 9, "wb")
    assert restored(model, "we caré for the cafe\u0301", "spelling") == "we caré for the cafe\u0301"

"""compat/srilm, installed by its path: public recipes unchanged, and the numbers that are public.

RECIPES is a folder with checkouts of kaldi, mosesdecoder, wenet, FunASR and nejm-brain-to-text.
"""

import gzip
import shutil
import subprocess

import pytest
from helpers import sample_lines
from reference.srilm import read_arpa

import lmkit

LINES = [line for split in ("train", "valid", "test") for line in sample_lines(split) if line]
WORDS = sorted({word for line in LINES[:9000] for word in line.split()})
KN4 = "-order 4 -kndiscount -interpolate -unk -map-unk '<UNK>'"

# Each recipe's commands, and the models that it must write. $R is the folder of the checkouts.
RECIPES = {
    "vosk": (
        """ngram-count -order 4 -kndiscount -interpolate -text first.txt -lm base.lm.gz
        ngram-count -wbdiscount -order 4 -text second.txt -lm data/extra.lm.gz
        ngram -order 4 -lm base.lm.gz -mix-lm data/extra.lm.gz -lambda 0.95 -write-lm data/en-mix.lm.gz
        ngram -order 4 -lm data/en-mix.lm.gz -prune 3e-8 -write-lm data/en-mixp.lm.gz
        ngram -lm data/en-mixp.lm.gz -write-lm data/en-mix-small.lm.gz
        test $(gzip -dc data/en-mix-small.lm.gz | grep -c -- -grams:) = 3""",
        {"data/*.lm.gz": 4},
    ),
    "FunASR": ("mkdir lm; cp text lm; bash $R/FunASR/runtime/tools/fst/train_lms.sh", {"lm/lm.arpa": 1}),
    "wenet": (
        "cp text data/local/lm; bash $R/wenet/examples/aishell/s0/local/aishell_train_lms.sh | grep ppl=",
        {"data/local/lm/lm.arpa": 1},
    ),
    "babel": (
        """bash $R/kaldi/egs/babel/s5d/local/train_lms_srilm.sh --words-file $LEXICON \\
            --train-text text data out
        awk '$14 != "ppl=" || $15 < last {exit 1} {last = $15}' out/perplexities.txt
        test -s out/lm.gz""",
        {"out/?gram.*.gz": 26},
    ),
    "swbd": (
        """cp $R/kaldi/egs/swbd/s5c/local/fisher_map_words.pl local
        mkdir -p fisher/data/trans/0; sed 's/^/0 1 A: /' second.txt > fisher/data/trans/0/a.txt
        bash $R/kaldi/egs/swbd/s5c/local/swbd1_train_lms.sh text $LEXICON out fisher""",
        {"out/*.kn.gz": 4, "out/fisher/*.kn.gz": 2},
    ),
    "gale_arabic": (
        """mkdir data/train data/test
        head -n 17000 text > data/train/text; tail -n 1000 text > data/test/text
        bash $R/kaldi/egs/gale_arabic/s5c/local/prepare_lm_subword.sh | grep ppl=""",
        {"data/local/lm/lm.gz": 1},
    ),
    "heroico": (
        "bash $R/kaldi/egs/heroico/s5/local/prepare_lm.sh first.txt",
        {"data/local/lm/trigram.arpa.gz": 1},
    ),
    "librispeech": (
        """mkdir -p c/corpus norm; cp first.txt second.txt norm
        bash $R/kaldi/egs/librispeech/s5/local/lm/train_lm.sh --stage 3 c tmp norm out""",
        {"out/*.arpa.gz": 4},
    ),
    "mandarin": (
        f"""mkdir one two dev; cp dev.txt dev/text
        ngram-count {KN4} -text first.txt -lm one/srilm.o4g.kn.gz
        ngram-count {KN4} -text second.txt -lm two/srilm.o4g.kn.gz
        PATH=$PWD/utils:$PATH bash $R/kaldi/egs/mandarin_bn_bc/s5/local/mandarin_mix_lm.sh one two out dev
        grep ppl= out/lm.ppl > /dev/null""",
        {"out/srilm.o4g.kn.gz": 1},
    ),
    "moses": (
        """for name in first second dev; do ngram-count -unk -wbdiscount -text $name.txt -lm $name.lm; done
        perl $R/mosesdecoder/scripts/ems/support/interpolate-lm.perl --tuning tuning.txt --name mixed \\
            --lm first.lm,second.lm,dev.lm --srilm $(dirname $(which ngram)) --tempdir .""",
        {"mixed": 1},
    ),
    "brain-to-text": (
        "bash $R/nejm-brain-to-text/language_model/examples/speech/s0/local/build_lm.sh "
        "first.txt out char 3 1e-7 $LEXICON",
        {"out/lm_*.arpa": 2},
    ),
    "change-lm-vocab": (
        """ngram-count -unk -kndiscount -interpolate -text first.txt -lm whole; echo '<unk>' >> $LEXICON
        awk 'NR % 3' $LEXICON > few
        change-lm-vocab -vocab few -lm whole -write-lm - \\
            -subset -prune-lowprobs -unk -tolower -order 3 > small""",
        {"small": 1},
    ),
}
# Test perplexities of trigrams without cut-offs, as SRILM gave them.
RECORDED = {
    "ptb": {"-wbdiscount -interpolate": 186.31, "-wbdiscount": 176.87, "": 166.58},
    "brown": {"-wbdiscount -interpolate": 305.87, "-wbdiscount": 287.24, "": 259.45},
}


@pytest.fixture(scope="module")
def programs(install):
    return install("compat/srilm")


@pytest.fixture
def checkouts(request):
    if not (given := request.config.getoption("recipes")):
        pytest.skip("give RECIPES=dir")
    return request.config.invocation_params.dir / given


@pytest.fixture
def bash(programs, tmp_path):
    def run(script, **variables):
        environment = programs | {name: str(value) for name, value in variables.items()}
        done = subprocess.run(
            ["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0 and "lmkit: error" not in done.stderr, (
            done.stdout[-1000:] + done.stderr[-2000:]
        )
        return done.stdout

    return run


def write_inputs(folder):
    for name in ("data/local/lm", "data/local/dict", "utils", "local"):
        (folder / name).mkdir(parents=True)
    files = {
        "path.sh": [],
        "cmd.sh": [],
        "text": [f"utt{number:05} {line}" for number, line in enumerate(LINES)],
        "first.txt": LINES[:9000],
        "second.txt": LINES[9000:16000],
        "dev.txt": LINES[16000:17000],
        "tuning.txt": LINES[17000:18000],
        "data/local/dict/lexicon.txt": [f"{word} {' '.join(word)}" for word in WORDS],
    }
    for name, lines in files.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_runs_unchanged(name, bash, checkouts, kenlm_bin, tmp_path):
    script, outputs = RECIPES[name]
    write_inputs(tmp_path)
    shutil.copy(checkouts / "kaldi/egs/wsj/s5/utils/parse_options.sh", tmp_path / "utils")
    bash(script, R=checkouts, LEXICON="data/local/dict/lexicon.txt")
    for pattern, count in outputs.items():
        models = sorted(tmp_path.glob(pattern))
        assert len(models) == count
        for model in models:
            lmkit.verify(model)
            data = model.read_bytes()
            (tmp_path / "plain").write_bytes(gzip.decompress(data) if model.suffix == ".gz" else data)
            assert "Total:" in bash(f"echo we must act | {kenlm_bin}/query plain")
            assert bash("python -m kaldilm --disambig-symbol=#0 plain").count("\n") > 1000


def largest_difference(ours, theirs):
    (probs, weights), (their_probs, their_weights) = read_arpa(ours), read_arpa(theirs)
    assert probs.keys() == their_probs.keys() and weights.keys() == their_weights.keys()
    pairs = ((probs, their_probs), (weights, their_weights))
    return max(abs(one[ngram] - other[ngram]) for one, other in pairs for ngram in one)


def test_the_output_of_srilm_that_moses_has(bash, checkouts):
    """moses/LM/Backward.h says how it was made."""
    ours = bash(
        """head -n 49 $M/contrib/synlm/hhmm/LICENSE | tail -n 45 | tr '\\n' ' ' |
        perl $M/scripts/ems/support/split-sentences.perl | perl $M/scripts/tokenizer/lowercase.perl |
        perl $M/scripts/tokenizer/tokenizer.perl | perl -lane 'print join " ", reverse @F' |
        ngram-count -order 3 -text - -lm -""",
        M=checkouts / "mosesdecoder",
    )
    assert largest_difference(ours, (checkouts / "mosesdecoder/moses/LM/backward.arpa").read_text()) < 1e-5


@pytest.mark.parametrize("order", [2, 4])
def test_make_kn_lm(order, bash, checkouts, tmp_path):
    write_inputs(tmp_path)
    theirs = bash(
        f"python {checkouts}/kaldi/egs/wsj/s5/utils/lang/make_kn_lm.py -ngram-order {order} -text first.txt"
    )
    flags = "-kn-modify-counts-at-end -ukndiscount -gt1min 0 -gt2min 0 -gt3min 0 -gt4min 0"
    assert (
        largest_difference(bash(f"ngram-count -order {order} {flags} -text first.txt -lm -"), theirs) < 1e-5
    )


@pytest.mark.parametrize(
    ("method", "threshold"), [("-kndiscount -interpolate", 1e-6), ("", 1e-7), ("-wbdiscount", 1e-5)]
)
def test_ngram_entropy_pruning(method, threshold, bash, checkouts, tmp_path):
    write_inputs(tmp_path)
    bash(
        f"""ngram-count {method} -gt3min 1 -text first.txt -lm whole
        python {checkouts}/kaldi/egs/wsj/s5/utils/lang/ngram_entropy_pruning.py -threshold {threshold} \\
            -lm whole -write-lm theirs"""
    )
    ours = read_arpa(bash(f"ngram -lm whole -prune {threshold} -write-lm -"))[0]
    theirs = read_arpa((tmp_path / "theirs").read_text())[0]
    print(len(ours), len(theirs))
    assert theirs.keys() <= ours.keys()
    # The script gives the context <s> alone the probability zero, and so drops every word that it can there.
    assert all(len(ngram) == 2 and ngram[0] == "<s>" for ngram in ours.keys() - theirs.keys())
    assert len(ours) < len(read_arpa((tmp_path / "whole").read_text())[0])


def test_recorded_perplexities(corpus, bash, request):
    name = request.node.callspec.id
    if name not in RECORDED:
        pytest.skip("SRILM's figures are for ptb and brown")
    for split, path in {"train": corpus.plain_train, "test": corpus.plain_test}.items():
        bash(f"sed 's/<unk>/<rare>/g' {path} > {split}")
    for method, expected in RECORDED[name].items():
        fields = bash(f"ngram-count -text train -gt3min 1 {method} -lm lm; ngram -lm lm -ppl test").split()
        assert float(fields[13]) == pytest.approx(expected, abs=0.006)

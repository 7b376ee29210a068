#!/bin/sh
# How the files of this folder were made from text.txt. KenLM's programs must be on the PATH.
set -e
for n in 1 2 3 4; do lmplz -o $n -S 60M --discount_fallback < text.txt > $n.arpa; done
build() {
    name=$1; shift
    build_binary "$@" 4.arpa $name.kenlm
    query -v word $name.kenlm < test.txt > $name.query
}
build probing probing
build rest-no-words -v -p 2 -r "1.arpa 2.arpa 3.arpa" probing
build trie trie
build quantised -q 5 -b 3 trie
build array -a 255 trie
build quantised-array-no-words -v -a 255 -q 6 trie
mv 4.arpa model.arpa
rm ?.arpa

# A model without <s> and </s>, as fcitx's libime has.
printf '\\data\\\nngram 1=3\nngram 2=1\n\n\\1-grams:\n-2\t<unk>\n-0.5\ta\t-0.25\n-0.75\tb\n\n\\2-grams:\n-0.125\ta b\n\n\\end\\\n' > no-marks.arpa
for type in probing trie; do build_binary -s $type no-marks.arpa no-marks.$type; done
rm no-marks.arpa

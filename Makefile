# `make help` lists the targets. Each one installs what it needs into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard cython_ext/*.pyx cython_ext/*/* lmkit/_core/*.pxd) lmkit/include/lmkit.h

# For the targets that need real corpora or KenLM.
CORPUS ?= data_samples
KENLM ?=
KENLM_FLAG := $(if $(KENLM),--kenlm $(KENLM))

# The sanitizer build. Atheris brings the runtime of both sanitizers and of libFuzzer.
SANITIZED := $(abspath build/sanitize)
SANITIZER_CC ?= clang
SANITIZER_FLAGS := -O1 -gline-tables-only -fno-omit-frame-pointer -w \
	-fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all
SANITIZER_ENV = PYTHONPATH=$(SANITIZED)/lib:$(abspath tests) PYTHONMALLOC=malloc \
	ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1:malloc_context_size=0:quarantine_size_mb=16:redzone=64 \
	UBSAN_OPTIONS=print_stacktrace=1 \
	LD_PRELOAD="$$($(abspath $(BIN))/python -c 'import atheris; print(atheris.path())')/asan_with_fuzzer.so"
FUZZ_FLAGS = $(PARSER) $(addprefix --seconds=,$(TIME)) $(addprefix --files=,$(FILES)) \
	$(addprefix --first=,$(FIRST)) $(addprefix --kind=,$(KIND)) $(addprefix --replay=,$(abspath $(REPLAY)))

.PHONY: help demo test oldest sanitizer-build sanitize fuzz fuzz-header platforms lint peers faults bench docs wheel clean
.DELETE_ON_ERROR:

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.* ## /\1: /p' $(MAKEFILE_LIST)

$(VENV)/.installed: $(SOURCES)
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[test]"
	touch $@

demo: $(VENV)/.installed ## Train on the sample and print a perplexity
	$(BIN)/lmkit train-mkn data_samples/train.txt -o sample.lm
	$(BIN)/lmkit eval sample.lm data_samples/test.txt

test: $(VENV)/.installed ## Run the quick tests
	$(BIN)/pytest -q -n auto

# This builds in a copy of the sources, since setuptools would reuse objects that have other flags.
OLDEST := $(abspath build/oldest)
OLDEST_PIP = $(OLDEST)/venv/bin/python -m pip install --quiet --disable-pip-version-check -c $(OLDEST)/pins.txt
oldest: ## Run the quick tests with the oldest allowed dependencies and the portable C loops: [PYTHON=python3.10] [TESTS=]
	test -x $(OLDEST)/venv/bin/python || $(PYTHON) -m venv $(OLDEST)/venv
	$(PYTHON) scripts/oldest.py pins > $(OLDEST)/pins.txt
	rm -rf $(addprefix $(OLDEST)/source/,lmkit cython_ext build/lib.*/lmkit/[a-z]*) && mkdir -p $(OLDEST)/source
	tar -c --exclude='*.so' --exclude=__pycache__ pyproject.toml setup.py README.md LICENSE cython_ext lmkit \
		| tar -x -C $(OLDEST)/source
	$(OLDEST_PIP) setuptools Cython numpy
	LMKIT_CFLAGS="-DLMKIT_PORTABLE $(LMKIT_CFLAGS)" $(OLDEST_PIP) --no-build-isolation "$(OLDEST)/source[test]"
	cd $(OLDEST) && venv/bin/python $(abspath scripts/oldest.py) check
	cd $(OLDEST) && venv/bin/python -m pytest -q -o pythonpath="$$(echo $(OLDEST)/venv/lib/*/site-packages) tests ." \
		$(or $(TEST_FLAGS),-n auto) $(abspath $(or $(TESTS),tests))

$(VENV)/.fuzzer: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check atheris "Cython>=3.1" "setuptools>=77.0.1"
	touch $@

sanitizer-build: $(VENV)/.fuzzer
	CC=$(SANITIZER_CC) LDSHARED="$(SANITIZER_CC) -shared" LMKIT_CFLAGS="$(SANITIZER_FLAGS)" \
		$(BIN)/python setup.py --quiet build --build-base $(SANITIZED) --build-lib $(SANITIZED)/lib
	$(BIN)/python -m compileall -q $(SANITIZED)/lib

# Both run in the build's folder, so that Python cannot import the plain build from this one.
sanitize: sanitizer-build ## Run the quick tests under AddressSanitizer and UBSan; needs clang
	cd $(SANITIZED) && $(SANITIZER_ENV) $(abspath $(BIN))/python -m pytest -q -o pythonpath="$(SANITIZED)/lib tests ." \
		$(or $(TEST_FLAGS),-n auto) $(abspath $(or $(TESTS),tests))

fuzz: sanitizer-build ## Fuzz on that build: [PARSER="text arpa counts kenlm binary records damage"] [TIME=60] [FILES=1000]
	cd $(SANITIZED) && $(SANITIZER_ENV) $(abspath $(BIN))/python -m fuzz --folder $(abspath build/fuzz) $(FUZZ_FLAGS)

HEADER_FUZZER := build/fuzz/header
fuzz-header: $(VENV)/.installed ## Fuzz lmkit.h under the sanitizers; needs clang and its runtime: [TIME=60]
	mkdir -p $(HEADER_FUZZER)/corpus
	PYTHONPATH=tests $(BIN)/python -m header.seeds $(HEADER_FUZZER)/corpus
	$(SANITIZER_CC) -O1 -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all $(LMKIT_CFLAGS) \
		-Ilmkit/include tests/header/fuzz.c -o $(HEADER_FUZZER)/fuzz
	cd $(HEADER_FUZZER) && ./fuzz -max_total_time=$(or $(TIME),60) -timeout=10 corpus

# Debian's packages: g++ clang gcc-i686-linux-gnu gcc-aarch64-linux-gnu gcc-mingw-w64-x86-64 qemu-user wine
platforms: $(VENV)/.installed ## Compile and run lmkit.h as C and C++, on 32 bits, aarch64 and Windows; needs cross compilers
	$(BIN)/pytest -q tests/header/platforms

lint: $(VENV)/.installed ## Run ruff, cython-lint, mypy, stubtest and import-linter
	$(BIN)/python -m pip install --quiet --disable-pip-version-check ruff cython-lint mypy types-tqdm import-linter
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" $(BIN)/cython-lint cython_ext/*.pyx cython_ext/*/*.px? lmkit/_core/*.pxd
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest lmkit._core --concise --mypy-config-file pyproject.toml \
		--ignore-positional-only --allowlist tests/stubtest-allowlist.txt --ignore-unused-allowlist
	$(BIN)/lint-imports --no-cache

# pyctcdecode would hold NumPy back to version 1, which it does not need.
$(VENV)/.peers: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check kenlm kaldilm pocketsphinx pygtrie datatrove regex \
		flashlight-text transformers torch==2.13.0 fasteners orjson sentencepiece tldextract symspellpy wordninja
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-deps pyctcdecode
	touch $@

peers: $(VENV)/.peers ## Check against KenLM, decoders and SRILM's recipes: CORPORA="dir dir" KENLM=dir [ARPA=dir] [RECIPES=dir]
	$(BIN)/python -m pytest -q tests/test_docstrings.py -k integrations
	$(BIN)/python -m pytest -q tests/peers $(addprefix --corpus=,$(or $(CORPORA),$(CORPUS))) $(KENLM_FLAG) \
		$(addprefix --arpa=,$(ARPA)) $(addprefix --recipes=,$(RECIPES))

$(VENV)/.faults: $(VENV)/.installed
	$(BIN)/python -m pip install --quiet --disable-pip-version-check "moto[s3]" flask flask-cors s3fs
	touch $@

faults: $(VENV)/.faults ## Kill saves, run out of memory, fill a disk and break URLs: SMALL_DISK=dir, on a file system of about 8 MB
	SMALL_DISK="$(SMALL_DISK)" $(BIN)/pytest -q tests/faults

bench: $(VENV)/.peers ## Time lmkit beside KenLM: CORPUS=dir KENLM=dir [RECIPES=dir] [ONLY="suite suite"]
	$(BIN)/python -m scripts.bench $(CORPUS) $(KENLM_FLAG) $(addprefix --only ,$(ONLY)) $(addprefix --recipes ,$(RECIPES)) $(BENCH_FLAGS)

docs: $(VENV)/.installed ## Write docs/commands.md from the commands' help
	$(BIN)/python -m scripts.write_commands

# auditwheel gives the wheel the oldest manylinux tag that this machine's C library allows.
wheel: ## Build a manylinux wheel into dist/, which installs without a compiler
	rm -rf build/wheel
	$(PYTHON) -m venv build/wheel
	build/wheel/bin/python -m pip install --quiet --disable-pip-version-check build auditwheel patchelf
	build/wheel/bin/python -m build --outdir build/wheel/plain .
	PATH="$(abspath build/wheel/bin):$$PATH" auditwheel repair --wheel-dir dist build/wheel/plain/*.whl

clean: ## Remove what was built
	rm -rf $(VENV) build dist *.egg-info lmkit/_core/*.so sample.lm

include scripts/experiments/rules.mk

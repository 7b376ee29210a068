# `make help` lists the targets. Each one installs what it needs into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCES := pyproject.toml setup.py $(wildcard cython_ext/* lmkit/_core/*.pxd)

# For the targets that need real corpora or KenLM.
CORPUS ?= data_samples
KENLM ?=
KENLM_FLAG := $(if $(KENLM),--kenlm $(KENLM))

.PHONY: help demo test lint peers faults bench clean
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

lint: $(VENV)/.installed ## Run ruff, cython-lint and mypy
	$(BIN)/python -m pip install --quiet --disable-pip-version-check ruff cython-lint mypy types-tqdm
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" $(BIN)/cython-lint cython_ext/*.pyx lmkit/_core/*.pxd
	$(BIN)/mypy

peers: $(VENV)/.installed ## Check against KenLM: CORPORA="dir dir" KENLM=dir [ARPA=dir]
	$(BIN)/python -m pytest -q tests/peers $(addprefix --corpus=,$(or $(CORPORA),$(CORPUS))) $(KENLM_FLAG) $(addprefix --arpa=,$(ARPA))

faults: $(VENV)/.installed ## Kill saves and fill a disk: SMALL_DISK=dir, on a file system of about 8 MB
	SMALL_DISK="$(SMALL_DISK)" $(BIN)/pytest -q tests/faults

bench: $(VENV)/.installed ## Time lmkit beside KenLM: CORPUS=dir KENLM=dir [ONLY="suite suite"]
	$(BIN)/python -m scripts.bench $(CORPUS) $(KENLM_FLAG) $(addprefix --only ,$(ONLY)) $(BENCH_FLAGS)

clean: ## Remove what was built
	rm -rf $(VENV) build dist *.egg-info lmkit/_core/*.so sample.lm

include scripts/experiments/rules.mk

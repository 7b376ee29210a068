# `make experiments`, which docs/experiments.md describes. Keep to what GNU Make 3.81 has: macOS ships it.
# The command line sets these variables; the environment, where such names are common, does not.
ORDER := 3
EXPERIMENTS := experiments

.PHONY: experiments experiments-table experiments-errors
experiments: ## Train every model, for tables and figures: CORPUS=dir ORDER=3
experiments-table: ## The table alone: CORPUS=dir ORDER=3 [MODELS="name name"]
experiments-errors: ## The errors left in restored text alone: CORPUS=dir ORDER=3 [MODELS="name name"]

# The rest reads the whole corpus, which other targets should not wait for.
ifneq ($(filter experiments experiments-table experiments-errors $(EXPERIMENTS)/%,$(MAKECMDGOALS)),)

script = scripts/experiments/$1
CATALOGUE := $(call script,models.txt)
ROWS := $(shell awk '/^[a-z]/ { print $$1 }' $(CATALOGUE))
MODELS := $(ROWS)
CURVES := absolute dirichlet kn mkn mkn-valid hpy plre hpyd
STUDIES := discounts sensitivity tables rank held-out trace topics
FIGURES := perplexity training-size $(STUDIES)

QUOTED_CORPUS := '$(subst ','\'',$(CORPUS:~/%=$(HOME)/%))'
LACKING := $(shell for s in train valid test; do \
	set -- $(QUOTED_CORPUS)/$$s.txt*; test -f "$$1" || echo $$s.txt; done)
ifneq ($(LACKING),)
$(error $(CORPUS): there is no $(firstword $(LACKING)), plain or compressed; \
	CORPUS is a folder with train.txt, valid.txt and test.txt)
endif
ifneq ($(shell test '$(ORDER)' -ge 2 2>/dev/null && echo fine),fine)
$(error ORDER must be a whole number of at least 2, not '$(ORDER)')
endif
ifneq ($(filter-out $(ROWS),$(MODELS)),)
$(error MODELS: there is no model $(firstword $(filter-out $(ROWS),$(MODELS))); choose from $(ROWS))
endif

CORPUS_NAME := $(shell cd $(QUOTED_CORPUS) >/dev/null && basename "$$PWD" | LC_ALL=C tr -c 'A-Za-z0-9_.\n-' _)
OUT := $(EXPERIMENTS)/$(CORPUS_NAME)-$(ORDER)
STEP := $(BIN)/python -m scripts.experiments --folder $(OUT) --order $(ORDER)

# These two stamps have a checksum in their names. So other text, or another choice of rows, is noticed
# whatever its date, and the corpus's path may hold characters that Make cannot take.
checksum = $(firstword $(shell $1 | cksum))
TEXT := $(OUT)/text/stamp-$(call checksum,for s in train valid test; do cksum $(QUOTED_CORPUS)/$$s.txt* \
	| cut -d' ' -f1-2; done)
CHOICE := $(OUT)/choice-$(call checksum,echo $(MODELS))

# What a model depends on besides the text. Installing again changes none of it.
MODEL_CODE := $(CATALOGUE) $(call script,experiment.py) $(wildcard cython_ext/*) \
	$(shell find lmkit -name '*.py' -o -name '*.pxd')

# An environment that is still to be made will have matplotlib.
CAN_PLOT := $(shell { test ! -f $(VENV)/.installed || $(BIN)/python -c 'import matplotlib'; } 2>/dev/null \
	&& echo yes)

experiments-table: $(OUT)/table.md $(OUT)/table.tsv
experiments-errors: $(OUT)/errors.md
experiments: experiments-table experiments-errors
ifeq ($(CAN_PLOT),yes)
experiments: $(FIGURES:%=$(OUT)/figures/%.png)
else
experiments:
	@echo "The figures need matplotlib: run '$(BIN)/python -m pip install matplotlib', then this again."
endif

$(TEXT): | $(VENV)/.installed
	rm -rf $(@D)
	$(STEP) unpack $(QUOTED_CORPUS)
	@touch $@

$(CHOICE): | $(TEXT)
	@rm -f $(OUT)/choice-* && touch $@

$(patsubst %,$(OUT)/models/%.lm,$(sort $(basename $(ROWS)))): $(OUT)/models/%.lm: $(TEXT) $(MODEL_CODE) \
		| $(VENV)/.installed
	$(STEP) train $*

$(ROWS:%=$(OUT)/scores/%.json): $(OUT)/scores/%.json: $(OUT)/models/mkn.lm | $(VENV)/.installed
	$(STEP) score $*

# A row needs its model, and a model needs those that its command names.
parts = $(filter $(ROWS),$(shell awk '$$1 == "$1"' $(CATALOGUE) | tr '{' '\n' | sed -n 's/}.*//p'))
$(foreach row,$(ROWS),$(eval $(OUT)/scores/$(row).json: $(OUT)/models/$(basename $(row)).lm))
$(foreach row,$(ROWS),$(eval $(OUT)/models/$(row).lm: $(patsubst %,$(OUT)/models/%.lm,$(call parts,$(row)))))

SCORES := $(MODELS:%=$(OUT)/scores/%.json)

$(OUT)/table.md $(OUT)/table.tsv: $(SCORES) $(CHOICE) $(call script,table.py) | $(VENV)/.installed
	$(STEP) table $@ $(SCORES)

# Restoring takes each sentence by itself, so the rows of one model have the same errors.
ERRORS := $(patsubst %,$(OUT)/errors/%.json,$(sort $(basename $(MODELS))))

$(ERRORS): $(OUT)/errors/%.json: $(OUT)/models/%.lm $(call script,errors.py) | $(VENV)/.installed
	$(STEP) restore $*

$(OUT)/errors.md: $(ERRORS) $(CHOICE) | $(VENV)/.installed
	$(STEP) errors-table $(ERRORS)

$(CURVES:%=$(OUT)/data/size-%.json): $(OUT)/data/size-%.json: $(TEXT) $(MODEL_CODE) \
		$(call script,studies/training_size.py) | $(VENV)/.installed
	$(STEP) curve $*

$(STUDIES:%=$(OUT)/data/%.json): $(OUT)/data/%.json: $(TEXT) $(MODEL_CODE) | $(VENV)/.installed
	$(STEP) measure $*

$(FIGURES:%=$(OUT)/figures/%.png): $(OUT)/figures/%.png: lmkit/plots.py | $(VENV)/.installed
	$(STEP) draw $* $(filter %.json,$^)

# A study's module both measures and draws.
$(foreach s,$(STUDIES),$(eval $(OUT)/data/$s.json: $(call script,studies/$(subst -,_,$s).py)))
$(foreach s,$(STUDIES),$(eval $(OUT)/figures/$s.png: $(OUT)/data/$s.json))
$(OUT)/data/discounts.json $(OUT)/data/tables.json: $(call script,seating.py)
$(OUT)/data/topics.json: $(OUT)/models/hpyd.lm
$(OUT)/figures/training-size.png: $(CURVES:%=$(OUT)/data/size-%.json)
$(OUT)/figures/perplexity.png: $(SCORES) $(CHOICE) $(call script,studies/perplexity.py)

endif

# Each target makes its own virtual environment from python3.
PYTHON ?= python3
SCALE ?= 1
BIN := .venv/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
READY := .venv/.installed
DATA := $(if $(DATA_DIR),--data-dir "$(DATA_DIR)")

.PHONY: reference reproduce test test-slow lint docs bench snapshot install

reproduce: $(READY)
	$(BIN)/simstudy reproduce --scale $(SCALE) $(DATA)

test: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 -m "not slow"

reference: $(READY)
	$(BIN)/python docs/reference_tables.py
	$(BIN)/python docs/outputs.py

test-slow: $(READY)
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy docs/conf.py docs/stage.py
	$(BIN)/lint-imports

docs: $(READY)
	rm -rf build/manual build/manual-source
	$(BIN)/python docs/stage.py build/manual-source
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs build/manual-source build/manual
	@echo "The manual is in build/manual/index.html"

bench: $(READY)
	$(BIN)/python -m benchmarks $(ONLY)

snapshot: $(READY)
	$(BIN)/simstudy reproduce
	rm -rf results/snapshot
	mkdir results/snapshot
	cd results/reproduction && cp -R README.md scoreboard.png reproduction.parquet *[0-9] ../snapshot
	$(BIN)/simstudy run agreement/head_to_head
	$(BIN)/python -m experiments.agreement.which_method results/agreement/head_to_head docs

install: $(READY)

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

PYTHON ?= python3
BIN := .venv/bin

.PHONY: example test lint reproduce benchmark

example: .venv/installed
	$(BIN)/ddecrab fit example --out results/example --overwrite

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# These two need the published data: see docs/data.md.
reproduce: .venv/installed-dev
	$(BIN)/pytest -m slow

benchmark: .venv/installed-dev
	$(BIN)/python experiments/benchmarks/benchmark.py
	$(BIN)/python experiments/benchmarks/benchmark_checks.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ .venv/installed

PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint contracts

demo: .venv/.installed
	$(BIN)/scopefl run

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

contracts: .venv/.installed contracts/node_modules
	$(BIN)/python scripts/build_contracts.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[dev]'
	touch $@ .venv/.installed

contracts/node_modules: contracts/package.json
	cd contracts && npm install --no-audit --no-fund --no-package-lock
	touch $@

PYTHON ?= python3
BIN := .venv/bin
BUILD := $(BIN)/python scripts/tools/build_contracts.py
NPM_INSTALL := npm install --no-audit --no-fund --no-package-lock

.PHONY: cpu demo test lint docs contracts

demo: .venv/.installed
	$(BIN)/scopefl run

# Before any other target, this keeps PyTorch's CUDA libraries out of .venv.
cpu: | $(BIN)/python
	$(BIN)/python -m pip install torch torchvision --index-url https://download.pytorch.org/whl/cpu

test: .venv/.installed-dev
	$(BIN)/pytest --numprocesses=auto --maxprocesses=4 --dist=loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	$(BIN)/mkdocs build

# Status 3 says that there is no native solc and no npm's. Only then is Node needed.
contracts: .venv/.installed-dev
	$(BUILD) || { test $$? = 3 && $(MAKE) contracts/node_modules && $(BUILD) --offline; }

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	@echo "On Linux, PyTorch brings about 6 GB of CUDA libraries. The README has a way without them."
	$(BIN)/python -m pip install --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable '.[dev]'
	touch $@ .venv/.installed

# Twice: under a Node older than 22, npm leaves out Hardhat's engine, but brings a newer Node.
contracts/node_modules: contracts/package.json
	cd contracts && $(NPM_INSTALL)
	cd contracts && PATH="$$PWD/node_modules/.bin:$$PATH" $(NPM_INSTALL)
	touch $@

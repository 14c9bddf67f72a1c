PYTHON ?= python3
VENV ?= .venv

BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PIN = $(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--no-header --no-annotate $(PIN_ARGS)

.PHONY: help run test test-browser lint soak bench requirements

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-14s%s\n", $$1, $$2 }' Makefile

run: $(VENV)/runtime.installed ## Serve the sandbox on 127.0.0.1:8080
	$(BIN)/attachment-gateway sandbox --listen 127.0.0.1:8080 $(ARGS)

test: $(VENV)/test.installed ## Run every test but the browser's. ARGS go to pytest
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --ignore tests/browser $(ARGS)

test-browser: $(VENV)/dev.installed ## Test the docs page in the Chromium on PATH
	$(BIN)/python -m pytest tests/browser $(ARGS)

lint: $(VENV)/dev.installed ## Check style, types, imports and the Dockerfile
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

soak: $(VENV)/test.installed ## Run three replicas under random faults, and audit the result
	$(BIN)/python -m tests.soak $(ARGS)

bench: $(VENV)/test.installed ## Measure speed and memory
	$(BIN)/python -m tests.bench $(ARGS)

# The widest set is resolved first and binds the others, so that all three agree.
requirements: | $(BIN)/pip ## Pin again after editing pyproject.toml. PIN_ARGS=--upgrade updates all
	$(INSTALL) uv
	$(PIN) --extra dev --output-file requirements/dev.txt
	$(PIN) --extra test --constraints requirements/dev.txt --output-file requirements/test.txt
	$(PIN) --constraints requirements/dev.txt --output-file requirements/runtime.txt

# pip comes last in a new venv, so a venv that failed halfway is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(INSTALL) --requirement $<
	$(INSTALL) --no-deps --editable .
	@touch $@

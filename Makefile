PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/installed
	$(BIN)/ssbias compare example

test: .venv/installed-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

# Pip would spend half its time making bytecode: on one core, and for the libraries' own tests too.
define install
$(BIN)/python -m pip install --quiet --no-compile --editable "$(1)"
-$(BIN)/python -m compileall -qq -j0 -x /tests/ .venv/lib ssbias
touch $@
endef

.venv/installed: pyproject.toml | $(BIN)/python
	$(call install,.)

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(call install,.[$*])

PYTHON ?= python3
BIN := .venv/bin

.PHONY: catalogue demo test lint

demo: .venv/.installed
	$(BIN)/trunkline run examples/coastal/study.toml --out build/demo

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

catalogue: .venv/.installed
	$(BIN)/trunkline plugins --markdown >.venv/catalogue.md
	mv .venv/catalogue.md docs/catalogue.md

.venv/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev: .venv/.installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint bench openapi

run: .venv/has-base
	$(BIN)/ergatic serve

test: .venv/has-dev
	$(BIN)/python -m tests.warm_up
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/has-bench
	$(BIN)/python -m benchmarks $(TOPICS)

openapi: .venv/has-base
	$(BIN)/python -m ergatic.api.generate > openapi/openapi.json

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.$(if $(filter base,$*),,[$*])'
	@touch $@

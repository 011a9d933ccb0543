PYTHON ?= python3
BIN := .venv/bin

.PHONY: setup demo test test-slow lint benchmarks

setup: .venv/ready

.venv/ready: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: setup
	$(BIN)/mindist fit endogenous-search --set nodes=81 --weighting relative --workers 2
	$(BIN)/python examples/earnings.py mindist-runs/wages.csv
	$(BIN)/mindist fit examples/earnings.py:model --data mindist-runs/wages.csv --cluster-by nr --bootstrap 200 --workers 2
	@echo
	@echo "To browse these runs in MLflow: $(BIN)/mindist ui"

test: setup
	$(BIN)/python -m pytest -q -n 2 --dist loadfile

test-slow: setup
	$(BIN)/python -m pytest -q -m slow

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: setup
	$(BIN)/python -m benchmarks

# `make demo` and `make test` work from a fresh clone.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= ac,mip,cluster,data,operators,test,dev
INSTALL ?= $(VENV)/bin/python -m pip install --quiet
PYTEST_ARGS ?= -n auto --dist loadfile
BIN := $(VENV)/bin

.PHONY: setup demo test lint docs benchmark

setup: $(VENV)/.installed

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) -e ".[$(EXTRAS)]"
	touch $@

demo: setup
	$(BIN)/pypsa-zonal compare cee --out demo --report demo/report.html

test: setup
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q $(PYTEST_ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: setup
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict --quiet

benchmark: setup
	$(BIN)/python benchmarks/speed.py

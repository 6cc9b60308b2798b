PYTHON ?= python3
BIN := .venv/bin
PIP := $(BIN)/python -m pip
INSTALL := $(PIP) install --quiet --no-compile --disable-pip-version-check -c constraints.txt

# Many tests start a new Python, which would otherwise compile every module that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint docs bench

demo: .venv/.core
	$(BIN)/blockmix partition examples/four_wells.mtx -k 4 --objective relaxation -o build/blocks.csv --report build/report.html
	$(BIN)/blockmix sample examples/four_wells.mtx build/blocks.csv --steps 10000 -o build/draws.csv
	$(BIN)/blockmix infer examples/pump_station.bif --given pressure=low --given noise=rattle -o build/marginals.csv --report build/inference.html
	@echo "See build/report.html, build/blocks.csv and build/draws.csv."
	@echo "For the Bayesian network, see build/inference.html and build/marginals.csv."

demo: | build

# Work stealing keeps neighbouring tests together, so two workers seldom compile the same loop.
test: .venv/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses=auto --maxprocesses=4 --dist=worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src

docs: .venv/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env -d build/doctrees docs build/site
	@echo "See build/site/index.html."

bench: .venv/.dev
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/quality.py

build:
	mkdir -p build

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	touch $@ .venv/.core .venv/.docs

.venv/.docs: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[docs]'
	touch $@ .venv/.core

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo test quick lint docs constraints

# Sample legal plans of a synthetic state until they converge, and write a report that compares a plan with the ensemble.
demo: $(VENV)/installed
	mkdir -p out
	$(BIN)/cyclewalk generate state --districts 7 --out out/synthetic.json --plan-out out/synthetic_plan.csv --overwrite
	$(BIN)/cyclewalk run out/synthetic.json --districts 7 --pop-dev 0.005 --whole county \
		--election pres=dem,rep --seed 1 --out out/synthetic.zarr --overwrite
	$(BIN)/cyclewalk report out/synthetic.zarr --plan out/synthetic_plan.csv --out out/synthetic.html --overwrite

test: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n 2 --dist loadfile

# The import rules, the manual, the commands and the exactness of the usual moves.
quick: $(VENV)/installed-dev
	$(BIN)/python -m pytest -n 2 -x tests/test_imports.py tests/docs/test_docs.py tests/core/kernel/test_native.py \
		tests/core/kernel/test_exact_cycle_walk.py tests/orchestrator/cli/test_commands.py \
		tests/promises/test_input_names.py tests/chain_actor/store/test_format.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python -m dev.staged mypy
	$(BIN)/python -m dev.staged lint-imports --no-logo

# Write the reference pages, and build the manual as a site in out/site.
docs: $(VENV)/installed-dev
	$(BIN)/python -m manual
	$(BIN)/python -m mkdocs build --strict

# Pin the newest versions that pyproject.toml allows.
constraints:
	scratch=$$(mktemp -d) && trap 'rm -rf "$$scratch"' EXIT && $(PYTHON) -m venv "$$scratch" && \
	"$$scratch/bin/pip" install --quiet --editable '.[dev]' && \
	{ head -n 1 constraints.txt && "$$scratch/bin/pip" freeze --exclude-editable; } > "$$scratch/pins" && \
	mv "$$scratch/pins" constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' || \
	{ echo "cyclewalk needs Python 3.11 to 3.13. Name one with: make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --constraint constraints.txt --editable '.[dev]'
	touch $@ $(VENV)/installed

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TOOLS := $(VENV)/tools

# Packages are installed without bytecode, which is quicker so long as Python may keep what it compiles.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all lint docs pictures skill bench clean

demo: $(VENV)/installed
	$(BIN)/ppframe demo

# Each test process has one core, so idle BLAS threads would only spin.
test: CHOSEN = not thorough
test test-all: $(VENV)/installed-dev
	$(MAKE) --jobs 2 lint $(TOOLS)/installed
	OPENBLAS_NUM_THREADS=1 PATH="$$PATH:$(abspath $(TOOLS))/bin" $(BIN)/pytest -n auto --dist loadgroup -m "$(CHOSEN)"

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-dev
	$(BIN)/python tools/reference.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

pictures: $(VENV)/installed-dev
	$(BIN)/python tools/examples.py
	$(BIN)/python tools/method_pictures

skill: $(VENV)/installed-dev
	$(BIN)/python benchmarks/skill.py

bench: $(VENV)/installed
	$(BIN)/python benchmarks/speed.py

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --editable ".[dev]"
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --editable plugins/ppframe-mbm
	$(BIN)/ppframe plugins | grep member-by-member
	touch $@

# The tests run these programs. Cylc needs an older Jinja than ppframe does, so they are installed apart.
$(TOOLS)/installed: $(VENV)/installed-dev
	$(PYTHON) -m venv --without-pip $(TOOLS)
	$(BIN)/pip --python $(TOOLS) install --quiet --disable-pip-version-check --no-compile cylc-flow compliance-checker
	touch $@

clean:
	rm -rf $(VENV) build dist site ppframe-demo *.egg-info .*_cache .hypothesis
	find . -name __pycache__ -prune -exec rm -rf {} +

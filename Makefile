# Each target sets up what it needs in a virtual environment. Choose the interpreter with `make test PYTHON=python3.12`.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-cases test-examples test-lowest test-pandas lint docs pictures bench clean

demo: $(VENV)/.with-demo
	mkdir -p out
	$(BIN)/swingsim run rts96 --output out/rts96.nc --plot out/rts96.png --force

test: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile --ignore tests/manual/test_examples.py \
		--ignore-glob '*_cases.py'

# The published grids and the reference cases.
test-cases: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 tests/*/test_*_cases.py

# Every example script and every bundled scenario.
test-examples: $(VENV)/.with-test
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 tests/manual/test_examples.py

# The tests in tests/lowest.txt, in a second environment with every dependency at its lower bound.
test-lowest: $(VENV)-lowest/.installed
	$(VENV)-lowest/bin/python -m pytest --numprocesses auto --maxprocesses 4 -W ignore::DeprecationWarning @tests/lowest.txt

# pandapower holds the environment of the tests to pandas 2, and users without it get the newest.
test-pandas: $(VENV)/.with-test
	$(BIN)/python -m pip install --quiet --upgrade --no-compile --no-deps --target $(VENV)/newest pandas
	PYTHONPATH=$(abspath $(VENV))/newest $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 \
		tests/files/test_tables.py tests/files/test_state_tables.py tests/report/test_summaries.py

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in out/site. A broken link or anchor is a warning, and any warning fails the build.
docs: $(VENV)/.with-docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir out/doctrees docs out/site

# The pictures of the manual. NAMES="tutorial kuramoto" remakes only those.
pictures: $(VENV)/.with-docs
	$(BIN)/python tools/make_pictures.py $(NAMES)

bench: $(VENV)/.with-bench
	$(BIN)/python benchmarks/run_all.py

clean:
	rm -rf $(VENV) $(VENV)-lowest out

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("swingsim needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv $(VENV)

$(VENV)-lowest/.installed: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(PYTHON) tools/lowest_bounds.py > $(@D)/bounds.txt
	$(@D)/bin/python -m pip install --quiet --prefer-binary --no-compile --constraint $(@D)/bounds.txt \
		--editable '.[cluster]' pytest pytest-xdist
	touch $@

$(VENV)/.with-demo: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable .
	touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[$*]'
	touch $@

# Each target sets up what it needs in .venv.

PYTHON ?= python3
BIN := .venv/bin
GHSN := $(BIN)/ghsn

# Stamps of the last install. Changing what it was built from installs again.
BUILT_FROM := pyproject.toml setup.py $(wildcard ghsn_cli/core/c/*.[ch] ghsn_cli/core/c/*/*)
RUNTIME := .venv/runtime.stamp
DEVELOPMENT := .venv/development.stamp
PEERS := .venv/peers.stamp
SPHINX := .venv/sphinx.stamp

# A second environment, with the oldest version that pyproject.toml allows of each library.
OLDEST := build/oldest
# The tests that lean on libraries.
OLDEST_TESTS := tests/release tests/formats tests/commands tests/study \
	tests/*/test_non_cartesian.py tests/*/test_optimum.py

SITE := build/site

DEMO := out/demo
DEMO_METHODS := zero-filled tv2 ghs-2 ghs-1

.PHONY: help demo docs tables table1 table2 figures bench fuzz test lint check-install check-lower-bounds

help:
	@echo "make demo           simulate a scan, reconstruct it with each method, and compare them"
	@echo "make docs           refresh docs/options.md, and build the manual as a site in $(SITE)"
	@echo "make tables         the paper's two tables, in out/; also make table1, make table2"
	@echo "make figures        the paper's figures, in out/figures"
	@echo "make bench          time ghsn beside BART and SigPy; see docs/performance.md"
	@echo "make fuzz           feed each reader mutated files; see CONTRIBUTING.md"
	@echo "make test           run the linters and the tests"
	@echo "make lint           run the linters alone"
	@echo "make check-install  install from a wheel, from git and with no compiler; run AddressSanitizer"
	@echo "make check-lower-bounds"
	@echo "                    run the tests with the oldest libraries that pyproject.toml allows"

demo: $(RUNTIME)
	mkdir -p $(DEMO)
	$(GHSN) simulate sample:brain-axial -o $(DEMO)/scan.h5 \
		--sampling tsp --density 0.18 --noise 5 --seed 0
	for method in $(DEMO_METHODS); do \
		$(GHSN) reconstruct $(DEMO)/scan.h5 --method $$method -o $(DEMO)/$$method.h5 || exit; \
	done
	$(GHSN) reconstruct $(DEMO)/scan.h5 -o $(DEMO)/no-options.h5
	$(GHSN) evaluate $(DEMO_METHODS:%=$(DEMO)/%.h5) $(DEMO)/no-options.h5 \
		--reference $(DEMO)/scan.h5 --figure $(DEMO)/comparison.png
	@echo "The figure is $(DEMO)/comparison.png"

# From scratch, since Sphinx checks only the links of pages that have changed.
docs: $(SPHINX)
	$(BIN)/python docs/site/options_page.py
	rm -rf $(SITE)
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . $(SITE)
	@echo "The manual starts at $(SITE)/index.html"

tables: table1 table2

# A study resumes from its cache, so these are cheap to repeat.
table1 table2 figures: $(RUNTIME)
	$(GHSN) evaluate --config configs/$@.yaml --output-dir out/$@

bench: $(PEERS)
	$(BIN)/python -m benchmarks.speed.targets

fuzz: $(DEVELOPMENT)
	$(BIN)/python fuzz/run.py

# One BLAS thread a worker, so that the workers do not compete for cores. Without bytecode, each of
# the many commands that the tests start would compile the package again.
test: lint
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2

lint: $(DEVELOPMENT)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: $(DEVELOPMENT)
	$(BIN)/pytest --install tests/test_install.py

check-lower-bounds: $(OLDEST)/installed.stamp
	OPENBLAS_NUM_THREADS=1 $(OLDEST)/bin/pytest $(OLDEST_TESTS)

# Every "name>=version" becomes name==version, including that of the build's setuptools.
$(OLDEST)/installed.stamp: $(BUILT_FROM)
	$(PYTHON) -m venv --clear $(OLDEST)
	grep -oE '"[A-Za-z][^" ]*>=[0-9a-z.]+' pyproject.toml | sed 's/"//; s/>=/==/' > $(OLDEST)/pins.txt
	$(OLDEST)/bin/python -m pip install --quiet --requirement $(OLDEST)/pins.txt pytest hypothesis
	$(OLDEST)/bin/python -m pip install --quiet --no-build-isolation --no-deps --editable .
	touch $@

# pip comes last in a new environment, so a half-made one is made again.
$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(RUNTIME): $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(DEVELOPMENT): $(BUILT_FROM) | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $(RUNTIME) $@ $(SPHINX)

$(SPHINX): $(RUNTIME)
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@

$(PEERS): $(RUNTIME)
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	touch $@

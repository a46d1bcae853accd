# Every target installs what it needs into .venv. PYTHON must be 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

# Containers often set this, and then each of some hundred kernels reads spinlib from its source.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: book pdf test test-quick lab lint lint-js test-site benchmark clean

book: $(READY)  ## run every chapter, and build the site in _build/html with warnings as errors
	$(BIN)/spinlib book .

pdf: book  ## the whole book as _build/book.pdf; needs Chrome, Chromium or Edge
	$(BIN)/python -m spinlib.tools.publishing.pdf .

test: $(READY)  ## the tests, on up to four cores
	$(BIN)/pytest -q -n auto --maxprocesses 4 --maxschedchunk 1

test-quick: $(READY)  ## the tests that are not marked slow, for use while editing
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal -m 'not slow and not site and not vendored'

lab: $(READY)  ## open the chapters in JupyterLab
	$(BIN)/pip install -q -e '.[lab]'
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab book

lint: $(READY)  ## ruff on all code and notebooks, mypy on spinlib
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-js:  ## Biome on the site's scripts; needs Node.js. FIX=--write also formats them
	npx --yes @biomejs/biome@2.6.11 check $(FIX) --error-on-warnings --config-path .ci/biome.json book/_static/*/*.js

test-site: $(READY)  ## the built site in a browser; needs `make book` and chromium on PATH
	$(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadgroup -m site

# mrfmsim needs an older NumPy than the book's, so the benchmarks have an environment of their own.
benchmark: book  ## every benchmark, which takes some hours
	$(PYTHON) -m venv .venv-benchmark
	.venv-benchmark/bin/pip install -q -e '.[benchmark]'
	for file in benchmarks/[!_]*.py; do .venv-benchmark/bin/python $$file || exit 1; done

clean:
	rm -rf _build dist

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q --disable-pip-version-check -r requirements.txt
	touch $@

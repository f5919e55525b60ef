PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check
APART := --ignore tests/compose --ignore tests/peers
# The tests start many processes, and each would compile the libraries anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test lint kernels test-slow test-peers test-compose pins

demo: install
	@$(BIN)/satcts demo $(ARGS)

install: .venv/.installed

test: .venv/.installed-dev
	@$(MAKE) --no-print-directory --jobs 2 lint kernels
	$(BIN)/pytest -n 3 --dist worksteal $(APART) -m "not slow" $(ARGS)

test-slow: kernels
	$(BIN)/pytest -n 2 --dist worksteal $(APART) -m slow $(ARGS)

test-peers: kernels
	$(BIN)/pytest tests/peers $(ARGS)

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

kernels: .venv/.installed-dev
	$(BIN)/python -m satcts._precompile

test-compose: .venv/.installed-dev
	$(BIN)/pytest tests/compose $(ARGS)

# Resolves for every supported Python and writes bare versions.
pins: .venv/.installed-dev
	$(BIN)/uv pip compile pyproject.toml --extra dev --universal --python-version 3.11 \
		--no-header --no-annotate --quiet --output-file constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "satcts needs Python 3.11 or newer: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@sh scripts/install.sh $(BIN)/python
	$(BIN)/python -m satcts._precompile
	@touch $@

# uv is several times faster, but does not read pip's configuration, so pip stands behind it.
.venv/.installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -c constraints.txt uv
	UV_NATIVE_TLS=1 $(BIN)/uv pip install --quiet --python $(BIN)/python -c constraints.txt -e '.[dev]' \
		|| $(INSTALL) -c constraints.txt --no-compile -e '.[dev]'
	@touch $@

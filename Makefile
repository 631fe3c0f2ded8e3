PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/.installed .venv/.kernels
	$(BIN)/climvar demo

test: .venv/.installed-dev .venv/.kernels
	$(BIN)/pytest -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# numba does not notice when a cached kernel calls into a file that has changed.
.venv/.kernels: $(shell find climvar/solver -name '*.py') | $(BIN)/pip
	find climvar/solver -name __pycache__ -prune -exec rm -rf {} +
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ .venv/.installed

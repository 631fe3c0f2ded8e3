PYTHON ?= python3
BIN := .venv/bin
LOWEST := .venv-lowest

.PHONY: demo test test-lowest lint docs figures

demo: .venv/.installed .venv/.kernels
	$(BIN)/climvar demo

test: .venv/.installed-dev .venv/.kernels
	$(BIN)/pytest -n 2 --dist loadfile --cov --cov-report=
	@echo "Coverage: $$($(BIN)/coverage report --format=total)% of lines, without the compiled kernels, which are not traced."

# The same tests on the lowest version of each dependency that pyproject.toml allows.
test-lowest: $(LOWEST)/.installed
	rm -rf $(LOWEST)/kernels
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/kernels $(LOWEST)/bin/pytest -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.installed-dev
	rm -rf build/manual
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/manual
	@echo "Open build/manual/docs/index.html"

figures: .venv/.installed-dev .venv/.kernels
	$(BIN)/python scripts/draw_manual.py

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

# The test tools have no lower bounds, so they are installed afterwards, at the newest versions that fit.
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/pip install --quiet uv
	$(LOWEST)/bin/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --only-binary :all: \
		--extra cluster --extra grib pyproject.toml --output-file $(LOWEST)/versions.txt
	$(LOWEST)/bin/uv pip install --quiet --python $(LOWEST) --constraint $(LOWEST)/versions.txt --editable ".[dev]"
	touch $@

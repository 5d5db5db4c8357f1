PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: run test test-cluster test-lowest test-newest lint soak bench clean

run: .venv/installed
	$(BIN)/dynastruct serve $(ARGS)

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(ARGS)

# The API's tests against a real Ray cluster, then its faults, which come last since they restart it.
test-cluster: .venv/installed-cluster
	.ci/install ip=iproute2 unshare=util-linux
	CLUSTER=1 tests/cluster/isolated $(BIN)/pytest -k "not embedded and not async" $(ARGS) \
		tests/http/test_api.py tests/http/test_metrics.py tests/sdk/test_conformance.py tests/sdk/test_retries.py \
		tests/cluster

API_TESTS := tests/http/test_api.py tests/sdk/test_conformance.py tests/cli tests/files
API_TOOLS := hypothesis jsonschema-rs pandas pytest pytest-xdist trustme
NEWEST_PYTHON ?= 3.15

# The API's tests with the lowest versions that pyproject.toml allows.
test-lowest: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv/lowest
	$(BIN)/uv pip compile --quiet --python .venv/lowest --resolution lowest-direct --no-deps pyproject.toml \
		--output-file .venv/lowest/pins.txt
	$(BIN)/uv pip install --quiet --python .venv/lowest --constraint .venv/lowest/pins.txt --editable . $(API_TOOLS)
	.venv/lowest/bin/pytest --numprocesses 2 $(API_TESTS) $(ARGS)

# The same on the newest Python that Numba supports: a version, which uv finds or fetches, or a path.
test-newest: .venv/installed-dev
	$(BIN)/uv venv --quiet --clear --python $(NEWEST_PYTHON) .venv/newest
	$(BIN)/uv pip install --quiet --python .venv/newest --editable . $(API_TOOLS)
	.venv/newest/bin/pytest --numprocesses 2 $(API_TESTS) $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The seeded fault and fuzz tests, at length.
soak: .venv/installed-dev
	SOAK=1 $(BIN)/pytest --numprocesses 2 -m soak -o faulthandler_timeout=0 $(ARGS)

# With QUICK=1, only the comparisons with peers, briefly, and nothing is written.
bench: .venv/installed-bench
	.ci/install redis-server wrk ip=iproute2
	QUICK=$(QUICK) $(BIN)/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv .cache .mypy_cache .pytest_cache .ruff_cache .import_linter_cache

.venv/created:
	@$(PYTHON) -c 'import sys; sys.exit(None if sys.version_info >= (3, 11) else "Dynastruct needs Python 3.11 or later: run make PYTHON=/path/to/python")'
	$(PYTHON) -m venv .venv
	touch $@

.venv/installed: .venv/created pyproject.toml constraints.txt
	$(INSTALL) --editable .
	touch $@

.venv/installed-dev: .venv/created pyproject.toml constraints.txt
	$(INSTALL) --editable '.[dev]'
	touch $@ .venv/installed

.venv/installed-cluster: .venv/installed-dev
	$(INSTALL) --editable '.[dev,cluster]'
	touch $@

.venv/installed-bench: .venv/installed-dev
	$(INSTALL) --editable '.[dev,bench,cluster]'
	touch $@

# Every target sets up what it needs in .venv. Builds are incremental.
PYTHON ?= python3
# The instruction sets to build: native, all, or a list such as baseline,avx2.
SIMD ?= native

BIN := .venv/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
export PATH := $(CURDIR)/$(BIN):$(PATH)
CPP := $(shell find cpp -name '*.[ch]pp')

.PHONY: build demo test bench lint format clean

build: .venv/has-build
	$(call install,.)

demo: .venv/has-build
	$(call install,'.[plot]')
	$(BIN)/python examples/conjunctions.py

test: .venv/has-build
	$(call install,'.[test]')
	$(BIN)/python -m pytest

bench: SIMD = all
bench: .venv/has-build
	$(call install,'.[bench]')
	$(BIN)/python benchmarks/table.py

lint: .venv/has-lint
	$(call install,'.[plot]')
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/python .ci/tidy.py build

format: .venv/has-lint
	$(BIN)/ruff format
	$(BIN)/ruff check --fix
	$(BIN)/clang-format -i $(CPP)

clean:
	rm -rf .venv build

install = ELLIPSA_BUILD_SIMD=$(SIMD) CMAKE_BUILD_PARALLEL_LEVEL=$${JOBS:-$$(getconf _NPROCESSORS_ONLN)} \
	$(PIP) install --no-build-isolation --config-settings=build-dir=build --editable $(1)

.venv/has-build: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(PIP) install 'pip>=25.1'
	$(PIP) install --group build
	touch $@

.venv/has-lint: .venv/has-build
	$(PIP) install --group lint
	touch $@

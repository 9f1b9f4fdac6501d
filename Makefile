# Every target sets up what it needs in .venv. Builds are incremental.
PYTHON ?= python3
# The instruction sets to build: native, all, or a list such as baseline,avx2.
SIMD ?= native

VENV ?= .venv
BUILD ?= build

BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
export PATH := $(CURDIR)/$(BIN):$(PATH)
CPP := $(shell find cpp -name '*.[ch]pp')

.PHONY: build demo test search record bench docs sanitize lint format clean

build: $(VENV)/has-build
	$(call install,.)

demo: $(VENV)/has-build
	$(call install,'.[plot]')
	$(BIN)/python examples/conjunctions.py

test: $(VENV)/has-build
	$(call install,'.[test]')
	$(RUN) $(BIN)/python -m pytest $(TESTS)

search: $(VENV)/has-build
	$(call install,'.[test]')
	PYTHONPATH=tests/helpers $(BIN)/python tests/rules/test_escapes.py $(SEARCH)

record: $(VENV)/has-build
	$(call install,'.[test]')
	PYTHONPATH=tests/helpers $(BIN)/python tests/rules/test_compatibility.py

bench: SIMD = all
bench: $(VENV)/has-build
	$(call install,'.[bench]')
	$(BIN)/python benchmarks/table.py

docs: $(VENV)/has-build
	$(PIP) install --group docs
	$(BIN)/mkdocs build --quiet

# Python itself is not instrumented, so each sanitizer's runtime (GCC's) is preloaded.
preload = LD_PRELOAD=$(shell $(CXX) -print-file-name=$(1)):$(shell $(CXX) -print-file-name=libstdc++.so)
sanitize: export SKBUILD_INSTALL_STRIP = false
sanitize: export PYTEST_ADDOPTS = --capture=sys
sanitize:
	CMAKE_ARGS=-DELLIPSA_SANITIZE=address,undefined $(MAKE) test VENV=.venv-sanitize BUILD=build-address \
		RUN='ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 $(call preload,libasan.so)' \
		TESTS="-m 'not heavy' $(TESTS)"
	CMAKE_ARGS=-DELLIPSA_SANITIZE=thread $(MAKE) test VENV=.venv-sanitize BUILD=build-thread \
		RUN='OPENBLAS_NUM_THREADS=1 TSAN_OPTIONS=halt_on_error=1:suppressions=.ci/tsan.supp $(call preload,libtsan.so)' \
		TESTS="tests/rules/test_runtime.py tests/rules/test_every_call.py -k 'thread and not fork'"

lint: $(VENV)/has-lint
	$(call install,'.[plot]')
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CPP)
	$(BIN)/python .ci/tidy.py $(BUILD)

format: $(VENV)/has-lint
	$(BIN)/ruff format
	$(BIN)/ruff check --fix
	$(BIN)/clang-format -i $(CPP)

clean:
	rm -rf .venv .venv-* build build-* site

install = ELLIPSA_BUILD_SIMD=$(SIMD) CMAKE_BUILD_PARALLEL_LEVEL=$${JOBS:-$$(getconf _NPROCESSORS_ONLN)} \
	$(PIP) install --no-build-isolation --config-settings=build-dir=$(BUILD) --editable $(1)

$(VENV)/has-build: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) install 'pip>=25.1'
	$(PIP) install --group build
	touch $@

$(VENV)/has-lint: $(VENV)/has-build
	$(PIP) install --group lint
	touch $@

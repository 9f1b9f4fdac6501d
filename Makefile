# Every target sets up what it needs in .venv. Builds are incremental.
PYTHON ?= python3
# The instruction sets to build: native, all, or a list such as baseline,avx2.
SIMD ?= native

VENV ?= .venv
BUILD ?= build

SHELL := bash
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
export PATH := $(CURDIR)/$(BIN):$(PATH)
CPP := $(shell find cpp -name '*.[ch]pp')

.PHONY: build demo test test-clang test-arm test-free-threaded search record bench docs sanitize lint format clean

build: $(VENV)/has-build
	@$(call install,.)

demo: $(VENV)/has-build
	@$(call install,'.[examples]')
	$(BIN)/python examples/conjunctions.py

EXTRA := test
test: $(VENV)/has-build
	@$(call install,'.[$(EXTRA)]')
	$(RUN) $(BIN)/python -m pytest $(TESTS)

# The same tests on other platforms. Each keeps its own environment and build.
CLANG ?= clang++
test-clang:
	@$(call need,$(CLANG),Clang 16 or later; name it as in CLANG=clang++-16)
	CXX=$(CLANG) $(MAKE) test VENV=.venv-clang BUILD=build-clang

test-arm: $(VENV)/has-build
	@$(foreach tool,apt-get qemu-aarch64 aarch64-linux-gnu-g++,\
		$(call need,$(tool),Debian with the packages qemu-user and g++-aarch64-linux-gnu);)
	.ci/arm build-arm $(TESTS)

FREE_PYTHON ?= python3.14t
test-free-threaded:
	@$(call need,$(FREE_PYTHON),a free-threaded Python; name it in FREE_PYTHON)
	$(MAKE) test PYTHON=$(FREE_PYTHON) VENV=.venv-free BUILD=build-free EXTRA=test-without-solver

search: $(VENV)/has-build
	@$(call install,'.[test]')
	PYTHONPATH=tests/helpers $(BIN)/python tests/rules/test_escapes.py $(SEARCH)

record: $(VENV)/has-build
	@$(call install,'.[test]')
	PYTHONPATH=tests/helpers $(BIN)/python tests/rules/test_compatibility.py

bench: SIMD = all
bench: $(VENV)/has-build
	@$(call install,'.[bench]')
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
	@$(call install,'.[plot]')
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

need = command -v $(1) > /dev/null || { echo "$(1) is missing: $@ needs $(2)" >&2; exit 1; }

# Shows the compiler's progress and warnings, and the end of what pip said if it fails.
install = set -o pipefail; \
	ELLIPSA_BUILD_SIMD=$(SIMD) CMAKE_BUILD_PARALLEL_LEVEL=$${JOBS:-$$(getconf _NPROCESSORS_ONLN)} \
	$(BIN)/python -m pip install --verbose --no-build-isolation --config-settings=build-dir=$(BUILD) \
	--editable $(1) 2>&1 | tee $(VENV)/install.log \
	| grep --line-buffered -E '^ *\[[0-9]+/[0-9]+\] [BL]| warning: |^Installing collected' \
	|| { tail -n 200 $(VENV)/install.log; exit 1; }

$(VENV)/has-build: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) install 'pip>=25.1'
	$(PIP) install --group build
	touch $@

$(VENV)/has-lint: $(VENV)/has-build
	$(PIP) install --group lint
	touch $@

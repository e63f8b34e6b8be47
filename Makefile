PYTHON ?= python3
BIN := .venv/bin
C_SOURCES := $(wildcard scons_overlay/*.cc scons_overlay/*.hh scons_overlay/*/*.cc \
	scons_overlay/*/*.hh mustache/guest/files/*.[ch] \
	traces/recording/preload/*.[ch] benchmarks/*/*.c tests/*/*.c tests/*/*.cc)

PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist loadfile

.PHONY: install demo docs reference lint check test

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@

demo: install
	$(BIN)/mustache demo

docs: install
	$(BIN)/zensical build --strict --clean

reference: install
	$(BIN)/python -m docs.reference.generate

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/clang-format --dry-run --Werror $(C_SOURCES)

check: lint
	$(PYTEST) -m 'not gem5 and not slow'

test: lint docs
	$(PYTEST)

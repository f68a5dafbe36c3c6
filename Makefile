PYTHON ?= python3
BIN := .venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(VIRTUAL_ENV)/bin/python
export PATH := $(VIRTUAL_ENV)/bin:$(PATH)

.PHONY: demo test check-python check-rust build bench wheel check-wheel clean

demo: build
	$(BIN)/flash demo -o demo

# Installing and compiling each leave a core idle, so the two halves go side by side.
test: $(BIN)/python
	$(MAKE) --no-print-directory --jobs=2 check-python check-rust
	$(BIN)/pytest --quiet -n auto --maxprocesses 4 --dist worksteal

check-python: build
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

check-rust: $(BIN)/python
	cargo fmt --check
	MAKEFLAGS= cargo test --quiet --profile quick -p flash-kernels
	MAKEFLAGS= cargo clippy --quiet --workspace --all-targets -- -D warnings

build: .venv/installed
	MAKEFLAGS= $(BIN)/maturin develop --quiet --release --skip-install

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet "pip>=25.1" "maturin>=1.9,<2"
	MAKEFLAGS= $(BIN)/pip install --quiet --no-compile --no-build-isolation \
		--group test --editable ".[archive,cluster,grids,hdf5]"
	touch $@

bench: build
	$(BIN)/python benches/speed.py

# Zig links against an old glibc, so the wheel runs on older systems than the one that built it.
wheel: $(BIN)/python
	$(BIN)/pip install --quiet "maturin>=1.9,<2" ziglang
	rm -rf dist
	$(BIN)/maturin build --release --out dist \
		$(if $(filter Linux,$(shell uname)),--zig --compatibility manylinux2014)
	$(BIN)/maturin sdist --out dist

check-wheel: wheel
	PYTHON=$(PYO3_PYTHON) .ci/check-install

clean:
	rm -rf .venv target dist demo python/flash/*.so

PYTHON ?= python3
BIN := .venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(VIRTUAL_ENV)/bin/python

.PHONY: demo test lint build bench wheel check-wheel clean

demo: build
	$(BIN)/flash demo -o demo

test: lint
	cargo test --quiet --profile quick -p flash-kernels
	$(BIN)/pytest -n auto --dist loadgroup

lint: build
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	cargo fmt --check
	cargo clippy --quiet --workspace --all-targets -- -D warnings

build: .venv/installed
	$(BIN)/maturin develop --quiet --release --skip-install

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet "pip>=25.1" "maturin>=1.9,<2"
	PATH="$(VIRTUAL_ENV)/bin:$$PATH" $(BIN)/pip install --quiet --no-compile --no-build-isolation \
		--group test --editable ".[archive,cluster,grids,hdf5]"
	touch $@

bench: build
	$(BIN)/python benches/speed.py

# Zig links against an old glibc, so the wheel runs on older systems than the one that built it.
wheel: .venv/installed
	$(BIN)/pip install --quiet ziglang
	rm -rf dist
	PATH="$(VIRTUAL_ENV)/bin:$$PATH" $(BIN)/maturin build --release --out dist \
		$(if $(filter Linux,$(shell uname)),--zig --compatibility manylinux2014)
	$(BIN)/maturin sdist --out dist

check-wheel: wheel
	PYTHON=$(PYTHON) .ci/check-install

clean:
	rm -rf .venv target dist demo python/flash/*.so

# Each target makes the virtual environment that it needs.
PYTHON ?= python3

.PHONY: demo test lint docs bench train first-runs dist

demo: .venv-demo/ready
	.venv-demo/bin/sbp-vision demo -o output/demo

test: .venv/ready
	.venv/bin/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

docs: .venv-docs/ready
	.venv-docs/bin/python -m docs.site.build $(SPHINXOPTS)

bench: .venv-bench/ready
	.venv-bench/bin/python -m benchmarks

train: .venv-train/ready
	.venv-train/bin/python -m training

first-runs: .venv/ready
	.venv/bin/python -m training.first_runs

dist: .venv/ready
	.venv/bin/python -m build

.venv-demo/ready: PACKAGE = .
.venv/ready: PACKAGE = .[dev]
.venv-docs/ready: PACKAGE = .[docs]
.venv-bench/ready: PACKAGE = .[bench]
.venv-train/ready: PACKAGE = .[train]
.venv-demo/ready .venv/ready .venv-docs/ready .venv-bench/ready .venv-train/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable '$(PACKAGE)'
	touch $@

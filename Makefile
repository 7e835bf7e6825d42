PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt $(PIP_ARGS)

export ORT_DISABLE_TELEMETRY := 1

.PHONY: demo test lint pytest pins

demo: .venv/edge-installed
	$(BIN)/sunahead demo $(ARGS)

test: lint pytest

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports
	$(BIN)/mypy

pytest: .venv/dev-installed
	$(BIN)/pytest --numprocesses 2 --dist loadgroup $(ARGS)

# Pins what .venv now holds, after an upgrade there has passed the tests.
pins:
	sed -i.old '2,$$d' constraints.txt && rm constraints.txt.old
	$(BIN)/python -m pip freeze --exclude-editable | sed 's/+cpu$$//' >> constraints.txt

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed.")'
	$(PYTHON) -m venv .venv

.venv/edge-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e .
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) -e '.[dev]'
	$(INSTALL) --no-deps picamera2 videodev2  # The tests run it on a stub of libcamera.
	touch $@ .venv/edge-installed

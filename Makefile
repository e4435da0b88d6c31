PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
INSTALLED_DEV := .venv/.installed-dev

.PHONY: demo install test lint format speed home-assistant lowest

demo: $(INSTALLED)
	$(BIN)/mgctl demo demo

install: $(INSTALLED)

test: $(INSTALLED_DEV)
	$(BIN)/pytest -n 2

lint: $(INSTALLED_DEV)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/python tests/count_kind_selections.py
	$(BIN)/mypy

format: $(INSTALLED_DEV)
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .

# make speed DATA=depot.csv [FLAGS=--quick]
speed: $(INSTALLED_DEV)
	$(BIN)/python -m benchmarks.speed $(DATA) $(FLAGS)

# The drivers against a real core, confined to loopback. It needs Python 3.13, mosquitto and 400 MB.
HOME_ASSISTANT_PYTHON ?= python3.13
home-assistant: $(INSTALLED_DEV) .venv-home-assistant/.installed
	HOME_ASSISTANT_PYTHON=$(CURDIR)/.venv-home-assistant/bin/python $(BIN)/pytest tests/home_assistant

.venv-home-assistant/.installed: tests/home_assistant/requirements.py
	$(HOME_ASSISTANT_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --no-deps homeassistant==2025.4.4
	$(@D)/bin/python $< > $(@D)/requirements.txt
	$(@D)/bin/pip install --quiet --disable-pip-version-check --no-warn-conflicts -r $(@D)/requirements.txt
	@touch $@

# The tests with every dependency at its lower bound. make lowest [TESTS=tests/store]
lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) tests/lowest_versions.py > .venv-lowest/requirements.txt
	.venv-lowest/bin/pip install --quiet --disable-pip-version-check -r .venv-lowest/requirements.txt --editable '.[dev]'
	.venv-lowest/bin/pytest $(TESTS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

$(INSTALLED): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@$(BIN)/python -m compileall -q mgcontroller
	@touch $@

$(INSTALLED_DEV): pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	@$(BIN)/python -m compileall -q mgcontroller
	@touch $@ $(INSTALLED)

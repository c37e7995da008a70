# Settings pass through ARGS, as in: make optimize ARGS="scenario.budget_bits=2e7"
PYTHON ?= python3
ARGS ?=

BIN := .venv/bin
SOURCE := build/source
LOWEST := build/lowest
# With globbing off, the shell leaves tasks=[digits,mnist] alone.
CURVEPLAN := set -f; $(BIN)/curveplan
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt
# The targets that train need PyTorch, unless they are given measurements. The others never do.
MEASURED := $(filter measurements=%,$(ARGS))
FOR_PLANNING := .venv/installed-for-planning
FOR_TRAINING := .venv/installed

.PHONY: help run fit-curves optimize compare validate simulate dashboard docs test test-lowest lint one-package

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-13s%s\n", $$1, $$2 }' Makefile
	@echo 'Settings go in ARGS: make optimize ARGS="scenario.budget_bits=2e7"; ARGS=--help lists them.'

run: $(if $(MEASURED),$(FOR_PLANNING),$(FOR_TRAINING)) ## Train, fit and optimize, in turn
	@$(CURVEPLAN) run $(ARGS)

fit-curves: $(if $(MEASURED),$(FOR_PLANNING),$(FOR_TRAINING)) ## Measure each task's errors, and fit their curves
	@$(if $(MEASURED),true,$(CURVEPLAN) train $(ARGS))
	@$(if $(filter estimate=true,$(ARGS)),true,$(CURVEPLAN) fit $(ARGS))

optimize: $(FOR_PLANNING) ## Plan each task's samples and the radio's rates
	@$(CURVEPLAN) optimize $(ARGS)

compare: $(FOR_PLANNING) ## Rerun the paper's comparisons with its baselines
	@$(CURVEPLAN) compare $(ARGS)

validate: $(FOR_TRAINING) ## Check the plan, and the equal split, by training
	@$(CURVEPLAN) validate $(ARGS)

simulate: $(FOR_PLANNING) ## Replay the controller and other senders on a channel
	@$(CURVEPLAN) simulate $(ARGS)

dashboard: $(FOR_PLANNING) ## Compare runs in MLflow's UI
	@$(CURVEPLAN) dashboard $(ARGS)

docs: .venv/installed-for-docs one-package ## Build the manual into build/site, and check its links
	$(BIN)/python -m mkdocs build --strict

test: .venv/installed-for-tests ## Run the tests
	$(BIN)/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile $(ARGS)

test-lowest: | $(BIN)/pip ## Run the tests on the oldest versions that pyproject.toml allows
	$(BIN)/python -m venv $(LOWEST)
	sed -nE '/^dependencies/,/^]/ s/^ *"([^>]+)>=([0-9.]+).*/\1==\2/p' pyproject.toml > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/constraints.txt --editable ".[test]"
	$(LOWEST)/bin/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/installed-for-tests one-package ## Run ruff and mypy, and check the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd $(SOURCE) && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache --no-logo
	cd $(SOURCE) && ../../$(BIN)/mypy --config-file ../../pyproject.toml curveplan

# Tools that read the source need it as it is installed, with all four folders under one name.
one-package:
	@rm -rf $(SOURCE)/curveplan && mkdir -p $(SOURCE)
	@tar -cf - --exclude __pycache__ pipeline models data conf | tar -xf - -C $(SOURCE)
	@cd $(SOURCE) && mv pipeline curveplan && mv models data conf curveplan

# A failed attempt leaves a .venv with no pip in it, so pip is the mark of a whole one.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 14) else \
		"curveplan needs Python 3.11 to 3.13; name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv --clear .venv

$(FOR_PLANNING): pyproject.toml constraints.txt requirements-light.txt | $(BIN)/pip
	@echo "Installing into .venv, without PyTorch. The first time takes a minute or two."
	$(INSTALL) --requirement requirements-light.txt matplotlib mlflow --no-warn-conflicts
	$(INSTALL) --no-deps --editable .
	@touch $@

$(FOR_TRAINING): pyproject.toml constraints.txt requirements-light.txt | $(BIN)/pip
	@echo "Installing into .venv. PyTorch is large, so the first time takes minutes."
	$(INSTALL) --editable .
	@touch $@ $(FOR_PLANNING)

.venv/installed-for-docs: $(FOR_PLANNING)
	$(INSTALL) mkdocs-material "mkdocstrings[python]" --no-warn-conflicts
	@touch $@

.venv/installed-for-tests: $(FOR_TRAINING)
	$(INSTALL) --editable ".[test]"
	@touch $@ .venv/installed-for-docs

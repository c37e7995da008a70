# Settings pass through ARGS, as in: make optimize ARGS="scenario.budget_bits=2e7"
PYTHON ?= python3
ARGS ?=

BIN := .venv/bin
LINTED := build/lint
# With globbing off, the shell leaves tasks=[digits,mnist] alone.
CURVEPLAN := set -f; $(BIN)/curveplan
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: help run fit-curves optimize compare validate simulate dashboard test lint

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-12s%s\n", $$1, $$2 }' Makefile
	@echo 'Settings go in ARGS: make optimize ARGS="scenario.budget_bits=2e7"; ARGS=--help lists them.'

run: .venv/installed ## Train, fit and optimize, in turn
	@$(CURVEPLAN) run $(ARGS)

fit-curves: .venv/installed ## Measure each task's errors, and fit their curves
	@$(if $(filter measurements=%,$(ARGS)),true,$(CURVEPLAN) train $(ARGS))
	@$(if $(filter estimate=true,$(ARGS)),true,$(CURVEPLAN) fit $(ARGS))

optimize: .venv/installed ## Plan each task's samples and the radio's rates
	@$(CURVEPLAN) optimize $(ARGS)

compare: .venv/installed ## Rerun the paper's comparisons with its baselines
	@$(CURVEPLAN) compare $(ARGS)

validate: .venv/installed ## Check the plan, and the equal split, by training
	@$(CURVEPLAN) validate $(ARGS)

simulate: .venv/installed ## Replay the controller and other senders on a channel
	@$(CURVEPLAN) simulate $(ARGS)

dashboard: .venv/installed ## Compare runs in MLflow's UI
	@$(CURVEPLAN) dashboard $(ARGS)

test: .venv/installed-for-tests ## Run the tests
	$(BIN)/python -m pytest --numprocesses logical --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv/installed-for-tests ## Run ruff and mypy, and check the direction of imports
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# The checkers need the package as it is installed, with all four folders under one name.
	@rm -rf $(LINTED)/curveplan && mkdir -p $(LINTED)
	@tar -cf - --exclude __pycache__ pipeline models data conf | tar -xf - -C $(LINTED)
	@cd $(LINTED) && mv pipeline curveplan && mv models data conf curveplan
	cd $(LINTED) && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache --no-logo
	cd $(LINTED) && ../../$(BIN)/mypy --config-file ../../pyproject.toml curveplan

# A failed attempt leaves a .venv with no pip in it, so pip is the mark of a whole one.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 14) else \
		"curveplan needs Python 3.11 to 3.13; name one, as in: make run PYTHON=python3.12")'
	$(PYTHON) -m venv --clear .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv. PyTorch is large, so the first time takes minutes."
	$(INSTALL) .
	@touch $@

.venv/installed-for-tests: .venv/installed
	$(INSTALL) ".[test]"
	@touch $@

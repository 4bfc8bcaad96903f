PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready

.PHONY: train test figures benchmark

# Pass flags with ARGS, as in: make train ARGS="--seed 1"
train: $(READY)
	$(BIN)/python scripts/train.py $(ARGS)

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

figures: $(READY)
	$(BIN)/python scripts/figures.py $(ARGS)

benchmark: $(READY)
	$(BIN)/pip install --quiet -c requirements.txt -e '.[benchmark]'
	$(BIN)/python scripts/benchmark.py $(ARGS)

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))' || \
		{ echo "vg-pinn needs Python 3.11 to 3.13: try make PYTHON=python3.12"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -r requirements.txt
	$(BIN)/pip install --quiet --no-deps --no-build-isolation -e .
	touch $@

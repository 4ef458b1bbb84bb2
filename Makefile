PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test benchmark exports

demo: .venv/base
	$(BIN)/sacjax study undock

test: .venv/test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m compileall -q sacjax
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not long"

benchmark: .venv/test .venv/benchmarks
	$(BIN)/pytest -q -n 2 -m long
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/worst_case.py
	$(BIN)/python benchmarks/optimisers.py
	$(BIN)/python benchmarks/xla_route.py

exports: .venv/base
	$(BIN)/python .ci/exports.py

.venv/base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/test .venv/benchmarks: .venv/%: .venv/base
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

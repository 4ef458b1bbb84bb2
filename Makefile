PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-long docs benchmark exports browser

demo: .venv/base
	$(BIN)/sacjax study undock

test:
	$(MAKE) -j2 .venv/test browser
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/pyright
	$(BIN)/lint-imports --no-cache
	$(BIN)/python -m compileall -q sacjax
	$(BIN)/pytest -q -n 2 --dist loadfile -m "not long"

test-long: .venv/test
	$(BIN)/pytest -q -n 2 --dist worksteal -m long

# One test reads a report in Chromium. As root, and only then, this installs it; otherwise that test may be skipped.
browser:
	-command -v chromium || command -v chromium-browser || command -v google-chrome || test $$(id -u) != 0 \
		|| { apt-get update -qq && apt-get install -qq -y --no-install-recommends chromium > /dev/null; }

docs: .venv/docs
	$(BIN)/mkdocs build --strict

benchmark: .venv/benchmarks .venv/jaxonomy/installed
	$(BIN)/python benchmarks/speed.py
	$(BIN)/python benchmarks/waiting.py
	$(BIN)/python benchmarks/scaling.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/worst_case.py
	$(BIN)/python benchmarks/optimisers.py
	$(BIN)/python benchmarks/xla_route.py

exports: .venv/base
	$(BIN)/python .ci/exports.py

.venv/base: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/test .venv/docs .venv/benchmarks: .venv/%: .venv/base
	$(BIN)/python -m pip install -q --prefer-binary -e ".[$*]"
	touch $@

# Jaxonomy pins an older JAX.
.venv/jaxonomy/installed: | .venv/base
	$(PYTHON) -m venv .venv/jaxonomy
	.venv/jaxonomy/bin/python -m pip install -q --prefer-binary "jaxonomy>=3.4,<4"
	touch $@

# Each target makes its own virtual environment. Choose the interpreter with: make test PYTHON=python3.13
PYTHON ?= python3

EXTRAS_test = [test]
EXTRAS_lint = [lint]
EXTRAS_benchmark = [benchmark]

.PHONY: demo test test-lowest mutants lint benchmark notebooks site
.PRECIOUS: .venv-%/installed

demo: .venv-demo/installed
	.venv-demo/bin/observer-design demo

test: .venv-test/installed
	.venv-test/bin/python -m pytest -n auto --maxprocesses 4

# Every lower limit in pyproject.toml as a pin. The extra [mat] is left out, since it needs a newer NumPy and SciPy.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	sed -n 's/.*"\(.*\)>=\(.*\)".*/\1==\2/p' pyproject.toml | grep -Ev '^(==|setuptools|mat-io|ruff|sphinx|zonoopt)' > .venv-lowest/pins.txt
	.venv-lowest/bin/python -m pip install --quiet --requirement .venv-lowest/pins.txt --editable .
	.venv-lowest/bin/python -m pytest -n auto --maxprocesses 4

# Remove each safety term in turn, and expect a test to fail. TERMS=bernstein picks some by name or file.
mutants: .venv-test/installed
	.venv-test/bin/python -m mutants $(TERMS)

lint: .venv-lint/installed
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy
	.venv-lint/bin/lint-imports

benchmark: .venv-benchmark/installed
	.venv-benchmark/bin/python -m benchmarks $(PARTS)

# The manual, in build/site. Any warning is a failure.
site: .venv-test/installed
	rm -rf build/site docs/api
	.venv-test/bin/python -m sphinx --quiet --fail-on-warning --conf-dir docs . build/site

# Refresh the outputs that are stored in the notebooks.
notebooks: .venv-test/installed
	.venv-test/bin/python notebooks/refresh.py

.venv-%/installed: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --no-compile --disable-pip-version-check --editable ".$(EXTRAS_$*)"
	touch $@

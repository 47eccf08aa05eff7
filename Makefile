# Every target sets up what it needs inside this folder.
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
INSTALL = $(UV) pip install --quiet --compile-bytecode
PYTHON = .venv/bin/python

.PHONY: demo test test-slow lint notebooks benchmark benchmark-simulators soak lowest pins

demo: .venv/.installed
	.venv/bin/bayes-lookahead run h3 --budget 3000 --seed 1 --out demo --overwrite

test: .venv/.developing
	$(PYTHON) -m pytest -n 2 --dist loadgroup -m "not slow"

test-slow: .venv/.developing
	$(PYTHON) -m pytest -n 2 --dist loadgroup -m slow

lint: .venv/.developing
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

notebooks: .venv/.developing
	cd notebooks && ../.venv/bin/jupyter-execute --inplace *.ipynb

# Outside the pins, since one of the suites needs an older setuptools.
benchmark: .venv/.developing
	$(INSTALL) --python .venv --group benchmark
	for name in optimizers designs fronts claims audit fits intervals posteriors tuning constrained noise selection mixed reuse asynchronous forecast sensitivity doubt; do \
	    $(PYTHON) -m benchmarks.$$name || exit; done

soak: .venv/.developing
	$(PYTHON) -m benchmarks.soak

# The tests, on the lowest version of each dependency that pyproject.toml allows.
lowest: | $(UV)
	$(UV) venv --quiet --clear .venv-lowest
	$(INSTALL) --python .venv-lowest --resolution lowest-direct -e ".[dask,optuna]"
	$(UV) pip freeze --quiet --python .venv-lowest --exclude-editable >.venv-lowest/pins.txt
	$(INSTALL) --python .venv-lowest -c .venv-lowest/pins.txt --group dev
	.venv-lowest/bin/python -m pytest -n 2 --dist loadgroup

benchmark-simulators: | $(UV)
	$(UV) venv --quiet --allow-existing .venv-simopt
	$(INSTALL) --python .venv-simopt simoptlib==1.2.4 -e .
	.venv-simopt/bin/python -m benchmarks.simulators

pins: | $(UV)
	$(UV) pip compile --quiet pyproject.toml --group dev --universal --upgrade --no-header --no-annotate -o constraints.txt

# Any Python 3 can host uv. In this folder pyenv would insist on 3.12, so ask from outside it.
.tools/bin/uv:
	python3 -m venv .tools 2>/dev/null || (cd / && python3 -m venv "$(CURDIR)/.tools")
	.tools/bin/python -m pip install --quiet --disable-pip-version-check uv

# uv reads .python-version, and finds that Python or downloads it.
.venv/.installed: pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing .venv
	$(INSTALL) --python .venv -c constraints.txt -e .
	touch $@

.venv/.developing: .venv/.installed
	$(INSTALL) --python .venv -c constraints.txt -e . --group dev
	touch $@

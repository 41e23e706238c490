# The first Python 3.11 or later on the path builds the environment; override with BASE_PYTHON=.
BASE_PYTHON ?= python3
PYTHON = .venv/bin/python
READY = .venv/installed
# Compiling these ahead would take longer than compiling the parts that are used.
LITTLE_USED = site-packages/(.*/tests|bokeh|fontTools|mypy|pandas|pip|playwright|pygments|scipy)/

.PHONY: help setup plan test lint pins bench-verify verify-mission check-bus bench compare \
	bench-ephemeris bench-assess picture check-wheel check-floors check-git-install bench-help \
	bench-import bench-when special-month pick-up flown-days \
	bench-plan bench-judging bench-store bench-commit bench-latency faults campaign damage contract \
	dates check-positions bench-moc check-archive like-flight check-containers test-faults check-docs odd-messages reference bench-repairs rehearsal \
	demo bench-console bench-special ci-checks ci-wheel ci-test ci-test-faults

help:  ## List the targets
	@grep -hE '^[a-z-]+:.*## ' Makefile | sed -E 's/:.*## /\t/' | expand -t 20

setup: $(READY)  ## Build .venv with the pinned dependencies

$(READY): requirements-dev.txt pyproject.toml
	test -x $(PYTHON) || $(BASE_PYTHON) -m venv .venv
	$(PYTHON) -m pip install --quiet --no-compile --require-hashes --no-deps -r .ci/uv.txt
	.ci/install $(PYTHON) --require-hashes --no-deps -r requirements-dev.txt
	$(PYTHON) -m compileall -qq -j 0 -x '$(LITTLE_USED)' .venv/lib || true
	$(PYTHON) -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@

plan: $(READY)  ## Write a verified 3.5-day plan to out/plan
	.venv/bin/sps plan --out out/plan

demo: $(READY)  ## Open the console on ten days of made-up history, kept in out/demo
	rm -rf out/demo
	$(PYTHON) examples/demo_history.py out/demo
	.venv/bin/sps console --state out/demo --open

# The tests start hundreds of processes, which would each compile the source without its bytecode.
# Idle BLAS threads spin, and memory that malloc hands back to the system has to be faulted in again.
PYTEST = env -u PYTHONDONTWRITEBYTECODE OPENBLAS_NUM_THREADS=1 MALLOC_ARENA_MAX=1 MALLOC_MMAP_MAX_=0 \
	MALLOC_TRIM_THRESHOLD_=1000000000 $(PYTHON) -m pytest --dist loadfile --no-loadscope-reorder

# On two cores, more workers than that fill the time in which tests wait for a server.
TEST = $(PYTEST) -n 3 -m "not faults" $(PYTEST_OPTIONS)
# Only the files that have such tests are named, since each worker imports every one.
TEST_FAULTS = $(PYTEST) $(shell grep -rlw --include='test_*.py' mark.faults tests | sort) $(PYTEST_OPTIONS)

test: $(READY)  ## Run the tests, all but those of test-faults
	$(TEST)

test-faults: $(READY)  ## Run the tests that kill, stall or damage a deployment
	$(TEST_FAULTS) -n 5 -m faults

# For .ci/run. The tests take the kernels that check-wheel has compiled. Those of faults mostly wait,
# and have time limits, so the others run beside them at a lower priority.
ci-checks: check-floors ci-test-faults ci-test
ci-wheel: $(READY)
	KEEP_KERNELS=1 .ci/check-install wheel
ci-test-faults: ci-wheel
	$(TEST_FAULTS) -n 3 -m "faults and not long"
ci-test: ci-wheel
	nice -n 5 $(TEST)

check-docs: $(READY)  ## Run the commands on every page of the manual, whole missions included
	SPS_ALL_PAGES=1 SPS_TEST_COLD_START=1 $(PYTEST) -n 2 --dist load tests/e2e/test_manual.py

lint: $(READY)  ## ruff, mypy and the import rules
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

PIN = uv pip compile --quiet --universal --python-version 3.11 --generate-hashes \
	--no-header --no-annotate

pins:  ## Pin the dependencies again after editing pyproject.toml (needs uv)
	$(PIN) pyproject.toml --output-file requirements.txt
	$(PIN) pyproject.toml --extra dev --constraint requirements.txt --output-file requirements-dev.txt
	echo uv | $(PIN) - --output-file .ci/uv.txt

bench-verify: $(READY)  ## The verifier and the file readers, against planning
	$(PYTHON) benchmarks/verify_speed.py

POLICY ?= lookahead
SEED ?= 0
DAYS ?= 760
SIMULATE = $(PYTHON) -m sps_cli simulate --policy $(POLICY) --seed $(SEED) --overwrite

verify-mission: $(READY)  ## Simulate a mission and verify every period, joins included (POLICY=, SEED=)
	$(SIMULATE) --days $(DAYS) --write-plans --out out/verify-mission
	$(PYTHON) -m sps_cli verify out/verify-mission/plans

check-bus: $(READY)  ## 30 simulated days give the same files with and without --bus (POLICY=, SEED=)
	$(SIMULATE) --days 30 --out out/check-bus/cores
	$(SIMULATE) --days 30 --out out/check-bus/bus --bus
	diff -rqs out/check-bus/cores out/check-bus/bus

# The planner uses one core, so the baseline gets one too.
bench: $(READY)  ## Whole missions beside the paper's method (BENCH_OPTIONS=--no-bus)
	OPENBLAS_NUM_THREADS=1 $(PYTHON) benchmarks/mission.py --days $(DAYS) $(BENCH_OPTIONS)

compare: $(READY)  ## Both policies over seeds and upsets, as Markdown (COMPARE_OPTIONS=--verify)
	@$(PYTHON) benchmarks/compare.py --days $(DAYS) $(COMPARE_OPTIONS)

bench-ephemeris: $(READY)  ## Ephemeris and downlink cores over a whole mission (ORBITS=files to time too)
	$(PYTHON) benchmarks/ephemeris.py $(ORBITS)

bench-assess: $(READY)  ## Time and memory of assessing a mission, and the deep metric's convergence (MISSION=folder)
	$(PYTHON) benchmarks/assess.py $(MISSION)

picture: $(READY)  ## The README's picture, of a mission simulated afresh or given as MISSION=folder
	$(if $(MISSION),,$(SIMULATE) --out out/picture)
	$(PYTHON) -m sps_cli report $(or $(MISSION),out/picture) --picture docs/mission.png

check-wheel: $(READY)  ## Install the wheel outside the checkout, and plan there with no network
	.ci/check-install wheel

check-floors: $(READY)  ## The same with the lowest allowed version of each direct dependency
	.ci/check-install floors

check-git-install: $(READY)  ## The same for the last commit, installed from a git URL
	.ci/check-install git

bench-help: $(READY)  ## How long `sps --help` takes
	$(PYTHON) benchmarks/start_up.py

bench-plan: $(READY)  ## A half week on running services: latency and memory (POLICY=)
	$(PYTHON) benchmarks/half_week.py --policy $(POLICY)

bench-store: $(READY)  ## A mission on the bus: disk used, and coverage's start (POLICY=)
	$(PYTHON) benchmarks/mission_store.py --policy $(POLICY)

bench-judging: $(READY)  ## A new predict judged for a week of plans, after a whole mission on the bus
	PYTHONPATH=tests/support $(PYTHON) benchmarks/judging.py

bench-console: $(READY)  ## The console in Chromium, on a whole mission (CONSOLE_OPTIONS=--state DIR keeps that)
	PYTHONPATH=tests/support $(PYTHON) benchmarks/console.py $(CONSOLE_OPTIONS)

bench-special: $(READY)  ## Half weeks with 200 and 2,000 special requests, against a plain one
	PYTHONPATH=tests/support $(PYTHON) benchmarks/special_requests.py $(SPECIAL_OPTIONS)

bench-repairs: $(READY)  ## What repairs keep of 20 half weeks on the flown orbit, and their speed on the bus
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests/support $(PYTHON) benchmarks/repairs.py
	PYTHONPATH=tests/support $(PYTHON) benchmarks/repair_speed.py

rehearsal: $(READY)  ## The whole loop for 90 days, with trouble, on three seeds (REHEARSAL_OPTIONS=--days 10)
	OPENBLAS_NUM_THREADS=1 PYTHONPATH=tests/support $(PYTHON) benchmarks/rehearsal_runs.py $(REHEARSAL_OPTIONS)

bench-commit: $(READY)  ## Bytes and speed against an earlier commit (COMMIT=, COMMIT_OPTIONS=--orbit FILE)
	$(PYTHON) benchmarks/against_commit.py $(or $(COMMIT),132212e) $(COMMIT_OPTIONS)

bench-latency: $(READY)  ## Time to the first step and to `completed`, against an earlier commit (COMMIT=)
	$(PYTHON) benchmarks/latency.py $(or $(COMMIT),132212e)

bench-import: $(READY)  ## Time and memory of importing 2 million archive rows (ROWS=, FORMATS=)
	PYTHONPATH=tests/support $(PYTHON) benchmarks/archive_import.py $(or $(ROWS),2000000) $(FORMATS)

pick-up: $(READY)  ## Import 500 simulated days as an archive table, and forecast the rest (POLICY=)
	PYTHONPATH=tests/support $(PYTHON) benchmarks/pick_up.py --policy $(POLICY)

bench-when: $(READY)  ## `sps when` for one source and for catalogues (MISSION=folder)
	$(PYTHON) benchmarks/when.py $(MISSION)

dates: $(READY)  ## The likely dates of `sps when` against flown exposures (DATES_OPTIONS=--table)
	PYTHONPATH=tests/support $(PYTHON) benchmarks/dates.py $(DATES_OPTIONS)

like-flight: $(READY)  ## The pace of a flight-like year, and each policy's yield under its losses (SEED=)
	$(PYTHON) benchmarks/like_flight.py --seed $(SEED)

check-archive: $(READY)  ## Sync a simulated year from DaCHS on loopback, with faults (needs Debian and root)
	.ci/check-archive $(ARCHIVE_OPTIONS)

check-positions: $(READY)  ## Read back 900 random tables of positions that astropy writes
	$(PYTHON) tests/support/written_positions.py 900

bench-moc: $(READY)  ## Time, memory and accuracy of a MOC (FOLDER=a plan or simulation)
	PYTHONPATH=tests/support $(PYTHON) benchmarks/export_moc.py $(FOLDER)

special-month: $(READY)  ## A mission with 20 special requests a day for a month (POLICY=)
	$(PYTHON) benchmarks/special_month.py --policy $(POLICY)

flown-days: $(READY)  ## A simulation against flown exposures (MISSION=folder FLOWN="files")
	$(PYTHON) benchmarks/flown_days.py $(MISSION) $(FLOWN)

faults: $(READY)  ## SIGKILL services and servers in mid-plan, 100 times (ROUNDS=)
	SPS_TEST_COLD_START=1 SPS_FAULT_ROUNDS=$(or $(ROUNDS),100) \
		$(PYTHON) -m pytest -s tests/integration/test_faults.py

campaign: $(READY)  ## 1,000 mixed requests under flight rules, then verify the timeline (REQUESTS=, SEED=)
	SPS_CAMPAIGN_REQUESTS=$(or $(REQUESTS),1000) SPS_CAMPAIGN_SEED=$(SEED) \
		$(PYTHON) -m pytest -s tests/integration/test_campaign.py

damage: $(READY)  ## Truncate, flip or delete a random file of the store, 100 times (ROUNDS=, SEED=)
	SPS_DAMAGE_ROUNDS=$(or $(ROUNDS),100) SPS_DAMAGE_SEED=$(SEED) \
		$(PYTHON) -m pytest -s tests/integration/test_damage_campaign.py

odd-messages: $(READY)  ## Odd subjects, headers, sizes and bodies from every user, 500 times (ROUNDS=, SEED=)
	SPS_ODD_ROUNDS=$(or $(ROUNDS),500) SPS_ODD_SEED=$(SEED) \
		$(PYTHON) -m pytest tests/integration/test_odd_messages.py -k after_any_message

check-containers: $(READY)  ## Build the image and plan through compose.yaml (ORBIT=, START=; BASE=debootstrap pulls nothing)
	.ci/check-containers

reference: $(READY)  ## Write docs/commands.md from the help texts
	$(PYTHON) docs/make_commands.py > docs/commands.md

contract: $(READY)  ## Write docs/asyncapi.json from the event structs
	$(PYTHON) -m sps_common.messages.contract > docs/asyncapi.json

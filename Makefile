PYTHON ?= .venv/bin/python

POLICY ?= lookahead
SEED ?= 0
DAYS ?= 761
SIMULATE = $(PYTHON) -m sps_cli simulate --policy $(POLICY) --seed $(SEED) --overwrite

.PHONY: verify-mission check-bus bench compare

verify-mission:  ## Simulate a mission and verify every period, joins included (POLICY=, SEED=)
	$(SIMULATE) --days $(DAYS) --write-plans --out out/verify-mission
	$(PYTHON) -m sps_cli verify out/verify-mission/plans

check-bus:  ## 30 simulated days give the same files with and without --bus (POLICY=, SEED=)
	$(SIMULATE) --days 30 --out out/check-bus/cores
	$(SIMULATE) --days 30 --out out/check-bus/bus --bus
	diff -rqs out/check-bus/cores out/check-bus/bus

# The planner uses one core, so the baseline gets one too.
bench:  ## Whole missions beside the paper's method (BENCH_OPTIONS=--no-bus)
	OPENBLAS_NUM_THREADS=1 $(PYTHON) benchmarks/mission.py --days $(DAYS) $(BENCH_OPTIONS)

compare:  ## Both policies over seeds and upsets, as Markdown (COMPARE_OPTIONS=--verify)
	@$(PYTHON) benchmarks/compare.py --days $(DAYS) $(COMPARE_OPTIONS)

.PHONY: bench-ephemeris
bench-ephemeris:  ## Ephemeris and downlink cores over a whole mission (ORBITS=files to time too)
	$(PYTHON) benchmarks/ephemeris.py $(ORBITS)

# `make demo` and `make test` need a Rust toolchain, a C compiler and make. The other targets also set
# up the Python that they need, under .venv/.

SUITE ?= paper
# At most this many rows of each base, or `paper` for the paper's own sizes. Its datasets default to 1M.
SCALE ?=
# Only these datasets, separated by commas or spaces.
DATASETS ?=
# What `make standins` makes: datasets of the catalog, or whole suites of them.
STANDINS ?= standins
EXPERIMENTS ?= experiments/*.toml
# The directory under results/ and figures/.
REPORT ?= $(SUITE)
DATA ?= $(or $(RANGEANN_DATA),data)
# Where results/ and figures/ go.
OUT ?= .
# The `range` program of ParlayANN, for `make bench`.
PARLAYANN ?=
BENCH ?= costs parlayann latency peers nearest large-text ablation limits held-out dedup calls changes shapes
# Set this to nothing to run without FAISS.
PYTHON ?= python3
# Further flags of `rangeann run`, such as --dry-run or --fresh.
FLAGS ?=
# The targets of `make fuzz`, and how long each runs.
FUZZ ?= index changed-index calibration range graph delimited vecs big-ann json-lines word-vectors
FUZZ_SECONDS ?= 600

BUILT := $(or $(CARGO_TARGET_DIR),target)/release/rangeann
# Name another binary here to skip the build.
RANGEANN ?= $(BUILT)

# The environment under .venv/ that has the peers' libraries.
PEERS = peers

comma := ,
only = $(foreach name,$(subst $(comma), ,$(1)),--only "$(name)")
dry_run = $(filter --dry-run,$(FLAGS))
# The step that makes the data of suite $(1), unless the program downloads or carries it.
data_of = $(if $(dry_run),,$(if $(filter standins bench,$(1)),standins))
refresh_tables = $(if $(filter .,$(OUT)),tools/include_tables.sh README.md docs/*.md)

# Runs experiments $(1) with flags $(3) into results/$(2). What there is gets drawn even if a dataset failed.
define run_and_draw
	"$(RANGEANN)" run $(1) --data-dir "$(DATA)" --out "$(OUT)/results/$(2)" $(if $(SCALE),--scale "$(SCALE)") $(3) $(FLAGS) \
		$(if $(PYTHON),$$(test -e .venv/$(PEERS)/ready && echo --python .venv/$(PEERS)/bin/python)); status=$$?; \
	if [ -d "$(OUT)/results/$(2)" ] && [ -z "$(dry_run)" ]; then \
		"$(RANGEANN)" plot "$(OUT)/results/$(2)" --out "$(OUT)/figures/$(2)" || status=1; fi; \
	exit $$status
endef

.PHONY: demo test build reproduce rehearse smoke bench diskann scaling figures standins peers lint test-slow test-neon test-peers test-python test-slurm test-memory fuzz wheel install-wheel
.NOTPARALLEL:

demo: build
	"$(RANGEANN)" demo --out "$(OUT)" --data-dir "$(DATA)"

# Optimised, since the tests search real data, and with overflow checks in this workspace's own crates. The files
# that they read are small, so their parsers would take longer to optimise than to run.
CHECKED = --release --locked --config profile.release.overflow-checks=true --config 'profile.release.package."*".overflow-checks=false' \
	--config profile.release.package.rangeann-formats.opt-level=1

test:
	cargo test $(CHECKED)

build:
ifeq ($(RANGEANN),$(BUILT))
	@command -v cargo >/dev/null || { echo "rangeann needs Rust 1.89 or later: see https://rustup.rs" >&2; exit 1; }
	cargo build --release --locked
endif

reproduce: STANDINS = $(SUITE)
reproduce: build peers $(call data_of,$(SUITE))
	$(call run_and_draw,$(EXPERIMENTS),$(REPORT),--suite "$(SUITE)" $(call only,$(DATASETS)))
	$(if $(dry_run),,$(if $(filter standins,$(REPORT)),$(refresh_tables)))

# `make reproduce` on synthetic files of the paper's shapes, from a mirror on this machine.
rehearse: build .venv/peers/ready
	.venv/peers/bin/python tools/rehearse.py rehearsal --rows "$(or $(SCALE),50K)" --datasets "$(DATASETS)" \
		--experiments "$(EXPERIMENTS)" --flags="$(FLAGS)"

smoke_datasets = $(or $(DATASETS),$(if $(filter paper,$(SUITE)),bigann deep),$(if $(filter standins,$(SUITE)),sift-views))
smoke: STANDINS = $(subst $(comma), ,$(smoke_datasets))
smoke: build $(call data_of,$(SUITE))
	for file in experiments/*.toml experiments/*/*.toml; do \
		"$(RANGEANN)" run "$$file" --suite "$(SUITE)" --data-dir "$(DATA)" --dry-run >/dev/null || exit 1; done
	$(call run_and_draw,experiments/checks/smoke.toml,smoke-$(SUITE),--suite "$(SUITE)" --fresh $(call only,$(smoke_datasets)))

# The benchmark runs on its own suite unless SUITE is given.
bench_suite = $(if $(filter file,$(origin SUITE)),bench,$(SUITE))
# `faiss` and `symphonyqg` are among the `peers`.
bench_parts = $(filter-out shapes faiss symphonyqg peers,$(BENCH)) $(if $(filter faiss symphonyqg peers,$(BENCH)),peers)
bench: STANDINS = $(bench_suite) photo-patches $(if $(filter large-text memory,$(BENCH)),mixed-text)
bench: PEERS = bench
bench: build $(if $(strip $(bench_parts)),peers $(call data_of,$(bench_suite))) $(if $(filter peers,$(bench_parts)),diskann) $(if $(filter calls changes memory shapes,$(BENCH)),install-wheel)
ifneq ($(strip $(bench_parts)),)
	$(call run_and_draw,$(bench_parts:%=experiments/bench/%.toml),bench,--suite "$(bench_suite)" $(call only,$(DATASETS)) $(if $(PARLAYANN),--parlayann "$(PARLAYANN)"))
endif
ifneq ($(filter shapes,$(BENCH)),)
	cargo build --release --locked --example time_call
	.venv/python/bin/pip install --quiet --requirement tools/requirements/shapes.txt
	$(if $(dry_run),,.venv/python/bin/python tools/time_shapes.py "$(BUILT)" "$(OUT)/results/bench")
endif
	$(refresh_tables)

# The crate prefetches only if it is compiled for this CPU.
diskann:
	@RUSTFLAGS="-C target-cpu=native" cargo build --release --locked --manifest-path tools/diskann-peer/Cargo.toml \
		--target-dir target/diskann || echo "The diskann crate could not be built, so it will be reported as missing." >&2

# Growth measures memory, so it gets a process of its own.
scaling: STANDINS = warped-sift
scaling: build $(call data_of,standins) install-wheel
	$(call run_and_draw,experiments/scaling/growth.toml,scaling,--suite scaling)
	$(call run_and_draw,experiments/scaling/density.toml experiments/scaling/stream.toml,scaling,--suite scaling)
	$(refresh_tables)

figures: build
	for suite in "$(OUT)"/results/*/; do "$(RANGEANN)" plot "$$suite" --out "$(OUT)/figures/$$(basename "$$suite")" || exit 1; done
	$(refresh_tables)

standins: .venv/standins/ready
	.venv/standins/bin/python tools/make_standins.py "$(DATA)/standins" $(STANDINS)

peers:
	@$(if $(PYTHON),$(MAKE) --no-print-directory .venv/$(PEERS)/ready || echo "Python could not be set up$(comma) so its libraries will be reported as missing." >&2)

lint: .venv/lint/ready
	cargo fmt --all --check
	cargo fmt --check --manifest-path tools/diskann-peer/Cargo.toml
	rustfmt --check --edition 2024 fuzz/src/lib.rs
	cargo clippy --release --locked --workspace --all-targets -- -D warnings
	.venv/lint/bin/ruff check .
	.venv/lint/bin/ruff format --check .
	.venv/lint/bin/mypy

# The tests that take a minute or need Python: a million rows through the downloader, and the real peers.
test-slow: .venv/peers/ready
	RANGEANN_TEST_PYTHON="$(CURDIR)/.venv/peers/bin/python" cargo test --release --locked -- --ignored --skip slurm --skip other_peers

wheel: .venv/python/ready
	rm -rf dist
	.venv/python/bin/maturin build --release --locked --interpreter .venv/python/bin/python --out dist

install-wheel: wheel
	.venv/python/bin/pip install --quiet --force-reinstall --no-deps dist/*.whl

test-python: install-wheel
	.venv/python/bin/pytest --quiet crates/python/tests

test-peers: .venv/bench/ready diskann
	RANGEANN_TEST_PYTHON="$(CURDIR)/.venv/bench/bin/python" cargo test --release --locked --test cli -- --ignored other_peers

test-slurm:
	tools/with_slurm.sh cargo test --release --locked --test cli -- --ignored slurm

test-neon:
	tools/test_neon.sh

# The tests that reach the `unsafe` code, under valgrind. It has no AVX-512, which `make fuzz` covers instead.
memcheck = cargo test --release --locked --config 'target."cfg(all())".runner = "valgrind --quiet --error-exitcode=1"'
test-memory:
	$(memcheck) --lib kernels::
	$(memcheck) --test index_file -- damage
	RANGEANN_TEST_ROUNDS=200 $(memcheck) --test cli damage::no_mutation

# Needs a nightly toolchain and cargo-fuzz. It runs with AddressSanitizer and overflow checks.
fuzz:
	for target in $(FUZZ); do RAYON_NUM_THREADS=1 cargo +nightly fuzz run --codegen-units 16 $$target -- \
		-max_total_time=$(FUZZ_SECONDS) -timeout=20 -malloc_limit_mb=512 || exit 1; done

.venv/%/ready: tools/requirements/%.txt
	$(PYTHON) -m venv .venv/$*
	.venv/$*/bin/pip install --quiet --retries 1 --requirement $<
	touch $@

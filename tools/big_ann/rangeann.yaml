# Definitions for `run.py --definitions`. README.md beside this file says how to run them.

random-range-xs: &entries
  rangeann:
    # The harness requires a tag, which --nodocker does not use.
    docker-tag: billion-scale-benchmark-rangeann
    module: rangeann_entry
    constructor: RangeAnn
    base-args: ["@metric"]
    run-groups:
      default:
        args: |
          [{}]
        query-args: |
          [{"recall": 0.9}, {"recall": 0.99}, {"recall": 0.999}]
      # The paper's greedy search, on a graph with the parameters that the paper gives SSNPP.
      greedy:
        args: |
          [{"degree": 80, "build_beam": 200, "alpha": 1.1}]
        query-args: |
          [{"algorithm": "greedy", "beam": 4},
           {"algorithm": "greedy", "beam": 16},
           {"algorithm": "greedy", "beam": 64},
           {"algorithm": "greedy", "beam": 256}]

random-range-s: *entries
ssnpp-1M: *entries
ssnpp-10M: *entries
ssnpp-100M: *entries
ssnpp-1B: *entries

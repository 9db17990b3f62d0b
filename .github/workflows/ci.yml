name: CI

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - run: rustup toolchain install 1.95 --component clippy,rustfmt --target aarch64-unknown-linux-gnu && rustup default 1.95
      - run: sudo apt-get update && sudo apt-get install -y qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross
      - run: make test lint test-slow test-python test-neon

  smoke:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      # Only the downloads are kept, so that truth and indexes are computed by this commit's code.
      - uses: actions/cache@v5
        with:
          path: |
            data/bigann
            data/deep1b
          key: smoke-1M-${{ hashFiles('datasets.toml') }}
      - run: make smoke
      - uses: actions/upload-artifact@v7
        if: always()
        with:
          name: smoke
          path: |
            results/smoke-paper
            figures/smoke-paper

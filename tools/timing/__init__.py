"""What the benchmarks in Python are made of."""

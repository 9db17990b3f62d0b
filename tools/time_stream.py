"""Time our stream alone. `experiments/scaling/stream.toml` runs this, as `time_changes.py` is run."""

from timing import stream
from timing.common import answer

if __name__ == "__main__":
    answer(stream.alone)

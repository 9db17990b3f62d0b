"""WordLlama, which embeds a text as the mean of its tokens' vectors and comes with its PyPI package."""

from pathlib import Path

import numpy as np

from .files import Array


def embed(texts: list[str]) -> Array:
    """256 floats for each text. The model is trained so that their first ones are an embedding too."""
    # Importing it turns on the logging of every library.
    import wordllama

    model = wordllama.WordLlama.load(cache_dir=Path(wordllama.__file__).parent, disable_download=True)
    return np.asarray(model.embed(texts))

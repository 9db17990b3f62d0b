"""Embeddings of dictionary text."""

import itertools
from pathlib import Path

import numpy as np

from . import word_vectors
from .dictionary import headwords, passages, phrases, plain_passages, sample, sentences
from .files import ALL_QUERY_ROWS, LARGE_QUERY_ROWS, QUERY_ROWS, Array, in_blocks, write_floats
from .geometry import unit
from .transformers import MiniLM, TasB

MINILM_ROWS = 200_000
TASB_ROWS = 100_000
PHRASE_ROWS = 300_000
TEXTS_IN_A_BLOCK = 10_000
QUESTIONS = ["what does {} mean", "what is {}", "define {}", "{} meaning"]


def dict_text(out: Path) -> None:
    """Passages by WordLlama (f32, 256-d): at unit length, and at unequal lengths for inner product."""
    rows = np.random.default_rng(2).permutation(word_vectors.embed(passages(out)))
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    # The fourth root keeps lengths unequal without letting a few long vectors match every query.
    for name, scaled in [("dict-text-ip", rows / norms**0.75), ("dict-text", rows / norms)]:
        write_floats(out, name, scaled[QUERY_ROWS:], scaled[:QUERY_ROWS])


def dict_phrases(out: Path) -> None:
    """Phrases as short as web queries, by WordLlama at unit length (f32, 100-d), like MSTuring."""
    rows = unit(word_vectors.embed(sample(phrases(out), LARGE_QUERY_ROWS + PHRASE_ROWS))[:, :100])
    write_floats(out, "dict-phrases", rows[LARGE_QUERY_ROWS:], rows[:LARGE_QUERY_ROWS])


def embed(out: Path, name: str, model: MiniLM | TasB, texts: list[str]) -> Array:
    blocks = [texts[first : first + TEXTS_IN_A_BLOCK] for first in range(0, len(texts), TEXTS_IN_A_BLOCK)]
    return in_blocks(out / "work" / name, len(blocks), lambda block: model.embed(blocks[block]))


def minilm_sentences(out: Path) -> None:
    """Sentences by MiniLM, at unit length (f32, 384-d)."""
    texts = sample(sentences(out), MINILM_ROWS + ALL_QUERY_ROWS)
    rows = unit(embed(out, "minilm-sentences", MiniLM(), texts))
    write_floats(out, "minilm-sentences", rows[ALL_QUERY_ROWS:], rows[:ALL_QUERY_ROWS])


def minilm_questions(out: Path) -> None:
    """Questions against passages, at the lengths that MiniLM gives (f32, 384-d)."""
    questions = {f"what does {word} mean?" for word in headwords(out)}
    texts = sample(questions, ALL_QUERY_ROWS) + sample(plain_passages(out), MINILM_ROWS)
    rows = embed(out, "minilm-questions", MiniLM(), texts)
    write_floats(out, "minilm-questions", rows[ALL_QUERY_ROWS:], rows[:ALL_QUERY_ROWS])


def tasb(out: Path) -> None:
    """Three datasets from one pass of TAS-B over the passages, like MSMARCO, Wikipedia and OpenAI."""
    words = sample(headwords(out), ALL_QUERY_ROWS)
    texts = [form.format(word) for form, word in zip(itertools.cycle(QUESTIONS), words)]
    texts += sample(plain_passages(out), ALL_QUERY_ROWS + TASB_ROWS)
    rows = embed(out, "tasb", TasB(), texts)
    questions, held_out, base = np.split(rows, [ALL_QUERY_ROWS, 2 * ALL_QUERY_ROWS])
    own, last_mean, both_means = slice(TasB.DIM), slice(TasB.DIM, 2 * TasB.DIM), slice(TasB.DIM, None)
    write_floats(out, "tasb-questions", base[:, own], questions[:, own])
    write_floats(out, "tasb-passages", base[:, last_mean], held_out[:, last_mean])
    write_floats(out, "tasb-1536", unit(base[:, both_means]), unit(held_out[:, both_means]))

"""The text of two English dictionaries in Debian's packages: GCIDE and WordNet."""

import gzip
import re
from pathlib import Path

import numpy as np

from .debian import unpack


def wordnet_lines(out: Path) -> list[str]:
    """The lines that have a gloss: a synonym set before ` | `, and its definition and examples after."""
    paths = sorted((unpack("wordnet-base", out) / "usr/share/wordnet").glob("data.*"))
    return [line for path in paths for line in path.read_text("latin-1").splitlines() if " | " in line]


def headwords(out: Path) -> set[str]:
    """The first word of each of WordNet's synonym sets."""
    words = (line.split()[4].replace("_", " ").lower() for line in wordnet_lines(out))
    return {word for word in words if re.fullmatch(r"[a-z -]+", word)}


def words(out: Path) -> set[str]:
    """All of WordNet's nouns and adjectives."""
    paths = [unpack("wordnet-base", out) / f"usr/share/wordnet/index.{part}" for part in ("noun", "adj")]
    lines = (line for path in paths for line in path.read_text("latin-1").splitlines())
    # The lines of the licence are indented.
    return {line.split()[0].replace("_", " ") for line in lines if not line.startswith(" ")}


def passages(out: Path) -> list[str]:
    """Paragraphs of GCIDE and glosses of WordNet, without exact repeats."""
    gcide = unpack("dict-gcide", out) / "usr/share/dictd/gcide.dict.dz"
    texts = re.split(r"\n\s*\n", gzip.decompress(gcide.read_bytes()).decode("latin-1"))
    texts = [re.sub(r"\[[^\]]*\]|\\[^\\]*\\", " ", text) for text in texts]
    texts += [line.split(" | ", 1)[1] for line in wordnet_lines(out)]
    tidy = (" ".join(text.split())[:400] for text in texts)
    return sorted({text for text in tidy if len(text) >= 25})


def plain_passages(out: Path) -> set[str]:
    """The passages that have none of GCIDE's markup."""
    return {text for text in passages(out) if re.fullmatch(r"[^{}<>*]+", text)}


def sentences(out: Path) -> set[str]:
    """The sentences and clauses of 5 to 16 plain words, in lower case."""
    pieces = (piece for passage in passages(out) for piece in re.split(r"[.;] |--", passage))
    tidy = (piece.strip(' ".;').lower() for piece in pieces)
    return {text for text in tidy if re.fullmatch(r"[a-z',-]+( [a-z',-]+){4,15}", text)}


def phrases(out: Path) -> set[str]:
    """The first 2 to 10 words of every clause. Like web queries, a few follow a pattern that many share."""
    clauses = (clause.split() for passage in passages(out) for clause in re.split(r"; |--", passage))
    return {" ".join(clause[:10]) for clause in clauses if len(clause) >= 2}


def sample(texts: set[str], count: int) -> list[str]:
    ordered = sorted(texts)
    return [ordered[place] for place in np.random.default_rng(4).choice(len(ordered), count, replace=False)]

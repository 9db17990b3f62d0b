"""Two million distinct texts from Debian's packages, of three kinds."""

import re
import tarfile
from pathlib import Path

import numpy as np

from . import word_vectors
from .debian import unpack
from .dictionary import passages, sample
from .files import ALL_QUERY_ROWS, in_blocks, write_floats
from .geometry import unit

ROWS = 2_000_000
TEXTS_IN_A_BLOCK = 100_000


def dictionary_clauses(out: Path) -> list[str]:
    return [clause for passage in passages(out) for clause in re.split(r"[.;:] |--", passage)]


def translated_phrases(out: Path) -> list[str]:
    """Both sides of Ding's German-English dictionary, without its grammatical marks."""
    text = (unpack("trans-de-en", out) / "usr/share/trans/de-en").read_text("utf-8")
    return re.split(r"\n|::|[|;]", re.sub(r"\{[^}]*\}|\[[^\]]*\]|<[^>]*>", " ", text))


def comment_sentences(out: Path) -> list[str]:
    """The sentences in the comments of Linux's C files."""
    (archive,) = (unpack("linux-source-6.1", out) / "usr/src").glob("linux-source-*.tar.xz")
    sentences: list[str] = []
    with tarfile.open(archive, "r|xz") as files:
        for member in files:
            if member.isfile() and member.name.endswith(".c") and (file := files.extractfile(member)):
                for comment in re.findall(r"/\*(.*?)\*/", file.read().decode("latin-1"), re.DOTALL):
                    sentences += re.split(r"\.\s|\n\s*\n", comment.replace("*", " "))
    return [sentence for sentence in sentences if re.search(r"[a-z]+ [a-z]+ [a-z]+", sentence)]


def mixed_text(out: Path) -> None:
    """By WordLlama, at unit length (f32, 256-d)."""
    pieces = dictionary_clauses(out) + translated_phrases(out) + comment_sentences(out)
    distinct = {" ".join(words[:32]) for words in map(str.split, pieces) if len(words) >= 2}
    texts = sample(distinct, ROWS + ALL_QUERY_ROWS)
    blocks = [texts[first : first + TEXTS_IN_A_BLOCK] for first in range(0, len(texts), TEXTS_IN_A_BLOCK)]
    rows = in_blocks(
        out / "work" / "mixed-text", len(blocks), lambda block: unit(word_vectors.embed(blocks[block]))
    )
    base, queries = np.split(rows, [ROWS])
    write_floats(out, "mixed-text", base, queries)

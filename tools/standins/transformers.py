"""Two pretrained text encoders from Hugging Face, run on the CPU by ONNX Runtime."""

from collections.abc import Callable

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file
from tokenizers import Tokenizer

from .cores import on_all_cores
from .files import Array
from .graphs import Graph, open_session

BATCH = 64
# The time grows with the tokens, and this keeps 200,000 passages within minutes on two cores.
MOST_TOKENS = 24


def load_tokenizer(repository: str) -> Tokenizer:
    tokenizer = Tokenizer.from_file(hf_hub_download(repository, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(MOST_TOKENS)
    return tokenizer


def by_length(tokenizer: Tokenizer, texts: list[str], encode: Callable[[Array], Array]) -> Array:
    """A row for each text. `encode` gets the token ids of texts of one length, so nothing is padded."""
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(texts)]
    lengths = np.array([len(ids) for ids in tokens])
    groups = (np.flatnonzero(lengths == length) for length in np.unique(lengths))
    batches = [batch for group in groups for batch in np.split(group, range(BATCH, len(group), BATCH))]
    rows = on_all_cores(encode, (np.array([tokens[place] for place in batch], np.int64) for batch in batches))
    return np.asarray(np.vstack(rows)[np.argsort(np.concatenate(batches))])


class MiniLM:
    """all-MiniLM-L6-v2 with mean pooling, and without the final scaling to unit length."""

    REPOSITORY = "Xenova/all-MiniLM-L6-v2"

    def __init__(self) -> None:
        self.tokenizer = load_tokenizer(self.REPOSITORY)
        self.session = open_session(hf_hub_download(self.REPOSITORY, "onnx/model.onnx"))

    def embed(self, texts: list[str]) -> Array:
        def encode(ids: Array) -> Array:
            inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": 0 * ids}
            return np.asarray(self.session.run(None, inputs)[0].mean(axis=1))

        return by_length(self.tokenizer, texts, encode)


def linear(graph: Graph, x: str, *names: str) -> str:
    """The outputs of the named layers side by side, computed in 8-bit integers."""
    weight, bias = (
        np.concatenate([graph.weights[f"{name}.{part}"] for name in names]) for part in ("weight", "bias")
    )
    # AVX2 adds pairs of products in 16 bits, which only weights of 7 bits cannot overflow.
    scales = np.abs(weight).max(axis=1) / 63
    constants = [np.rint(weight.T / scales).astype(np.int8), scales, np.zeros(len(scales), np.int8), bias]
    return graph.node("com.microsoft:DynamicQuantizeMatMul", [x, *map(graph.constant, constants)])


def normalise(graph: Graph, x: str, name: str) -> str:
    return graph.node("LayerNormalization", [x, f"{name}.weight", f"{name}.bias"], epsilon=1e-12)


def transformer_layer(graph: Graph, x: str, name: str, heads: int) -> str:
    parts = [linear(graph, x, f"{name}.attention.{part}_lin") for part in "qkv"]
    attended = graph.node("com.microsoft:MultiHeadAttention", parts, num_heads=heads)
    x = graph.node("Add", [x, linear(graph, attended, f"{name}.attention.out_lin")])
    x = normalise(graph, x, f"{name}.sa_layer_norm")
    hidden = graph.node("com.microsoft:Gelu", [linear(graph, x, f"{name}.ffn.lin1")])
    x = graph.node("Add", [x, linear(graph, hidden, f"{name}.ffn.lin2")])
    return normalise(graph, x, f"{name}.output_layer_norm")


class TasB:
    """TAS-B, a DistilBERT trained to retrieve MS MARCO's passages by inner product, in 8-bit integers."""

    REPOSITORY = "sentence-transformers/msmarco-distilbert-base-tas-b"
    LAYERS = 6
    HEADS = 12
    DIM = 768

    def __init__(self) -> None:
        self.tokenizer = load_tokenizer(self.REPOSITORY)
        graph = Graph(load_file(hf_hub_download(self.REPOSITORY, "model.safetensors")))
        self.words = graph.weights["embeddings.word_embeddings.weight"]
        self.positions = graph.weights["embeddings.position_embeddings.weight"]
        states = [normalise(graph, "tokens", "embeddings.LayerNorm")]
        for layer in range(self.LAYERS):
            states.append(transformer_layer(graph, states[-1], f"transformer.layer.{layer}", self.HEADS))
        self.session = graph.session("tokens", states[-2:])

    def embed(self, texts: list[str]) -> Array:
        """Three vectors side by side: the model's own, which is the first token's in the last layer, then
        the mean of the tokens in the last layer, and their mean in the layer before."""

        def encode(ids: Array) -> Array:
            before, last = self.session.run(
                None, {"tokens": self.words[ids] + self.positions[: ids.shape[1]]}
            )
            return np.hstack([last[:, 0], last.mean(axis=1), before.mean(axis=1)])

        return by_length(self.tokenizer, texts, encode)

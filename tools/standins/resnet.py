"""A pretrained convolutional network from Hugging Face, run on the CPU by ONNX Runtime."""

import json
from pathlib import Path

import numpy as np
from huggingface_hub import hf_hub_download
from safetensors.numpy import load_file

from .cores import on_all_cores
from .files import Array
from .graphs import Graph

REPOSITORY = "timm/resnet18.a1_in1k"
# Its configuration lists the names of ImageNet's classes, which timm's does not.
NAMES_REPOSITORY = "microsoft/resnet-50"
BATCH = 64
# ImageNet's colour statistics, which the network was trained with.
MEAN = np.array([0.485, 0.456, 0.406], np.float32)
DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)


def weights() -> dict[str, Array]:
    return dict(load_file(hf_hub_download(REPOSITORY, "model.safetensors")))


def classes() -> tuple[list[str], Array]:
    """The names of ImageNet's 1,000 classes, and the direction in the features that stands for each."""
    names = json.loads(Path(hf_hub_download(NAMES_REPOSITORY, "config.json")).read_bytes())["id2label"]
    return [names[str(place)] for place in range(len(names))], weights()["fc.weight"]


def convolve(graph: Graph, x: str, convolution: str, norm: str, stride: int) -> str:
    padding = graph.weights[f"{convolution}.weight"].shape[-1] // 2
    x = graph.node("Conv", [x, f"{convolution}.weight"], strides=[stride] * 2, pads=[padding] * 4)
    statistics = [f"{norm}.{name}" for name in ("weight", "bias", "running_mean", "running_var")]
    return graph.node("BatchNormalization", [x, *statistics])


class ResNet18:
    """timm's ResNet-18 up to its 512 pooled features."""

    def __init__(self) -> None:
        graph = Graph(weights())
        x = graph.node("Relu", [convolve(graph, "pixels", "conv1", "bn1", 2)])
        x = graph.node("MaxPool", [x], kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
        for block in (f"layer{layer}.{place}" for layer in range(1, 5) for place in range(2)):
            halves = f"{block}.downsample.0.weight" in graph.weights
            y = graph.node("Relu", [convolve(graph, x, f"{block}.conv1", f"{block}.bn1", 2 if halves else 1)])
            y = convolve(graph, y, f"{block}.conv2", f"{block}.bn2", 1)
            if halves:
                x = convolve(graph, x, f"{block}.downsample.0", f"{block}.downsample.1", 2)
            x = graph.node("Relu", [graph.node("Add", [x, y])])
        self.session = graph.session(
            "pixels", [graph.node("Flatten", [graph.node("GlobalAveragePool", [x])])]
        )

    def embed(self, images: Array) -> Array:
        """`images` are bytes, by image, row, column and red, green, blue."""

        def features(batch: Array) -> Array:
            pixels = (batch.astype(np.float32) / 255 - MEAN) / DEVIATION
            return np.asarray(self.session.run(None, {"pixels": pixels.transpose(0, 3, 1, 2).copy()})[0])

        return np.vstack(on_all_cores(features, np.split(images, range(BATCH, len(images), BATCH))))

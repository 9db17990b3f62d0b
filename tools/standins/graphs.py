"""Putting a network together as an ONNX graph, which spares PyTorch."""

import numpy as np
import onnx
import onnxruntime

from .files import Array


def open_session(model: str | bytes) -> onnxruntime.InferenceSession:
    """A session of one thread. Whole batches run side by side, which is faster than sharing each one."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(model, options)


class Graph:
    """Nodes that refer to `weights`, and to each other's outputs, by name."""

    def __init__(self, weights: dict[str, Array]) -> None:
        self.weights = weights
        self.nodes: list[onnx.NodeProto] = []

    def constant(self, value: Array) -> str:
        name = f"constant{len(self.weights)}"
        self.weights[name] = np.asarray(value, order="C")
        return name

    def node(self, operator: str, inputs: list[str], **attributes: float | list[int]) -> str:
        """`operator` is `NAME`, or `DOMAIN:NAME` for one that is not in the ONNX standard."""
        domain, _, name = operator.rpartition(":")
        node = onnx.helper.make_node(name, inputs, [f"value{len(self.nodes)}"], domain=domain)
        node.attribute.extend(onnx.helper.make_attribute(key, value) for key, value in attributes.items())
        self.nodes.append(node)
        return str(node.output[0])

    def session(self, source: str, outputs: list[str]) -> onnxruntime.InferenceSession:
        """The one input and all the outputs are floats."""
        used = sorted({name for node in self.nodes for name in node.input} & set(self.weights))
        ends = [
            onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, None)
            for name in [source, *outputs]
        ]
        weights = [onnx.numpy_helper.from_array(self.weights[name], name) for name in used]
        graph = onnx.helper.make_graph(self.nodes, "network", ends[:1], ends[1:], weights)
        operators = [onnx.helper.make_opsetid("", 17), onnx.helper.make_opsetid("com.microsoft", 1)]
        model = onnx.helper.make_model(graph, ir_version=8, opset_imports=operators)
        return open_session(model.SerializeToString())

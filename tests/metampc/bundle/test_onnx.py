import numpy as np
import onnx
import pytest
from onnx_forms import X, chain, network_values, onnx_forms, runtime_values

from metampc import InputError, MetampcError
from metampc.bundle.network import MAX_LAYERS, MAX_WIDTH, Layer, Network
from metampc.bundle.onnx_export import network_to_onnx
from metampc.bundle.onnx_import import read_network

NAMES = list("abcdef")
SAMPLES = np.random.default_rng(0).normal(size=(8, 6))
ROW = ["batch", 6]
W = np.ones((6, 6), np.float32)


@pytest.mark.parametrize("name", onnx_forms())
def test_torch_onnxruntime_and_the_network_agree(name):
    form = onnx_forms()[name]
    network = read_network(form.data, NAMES, outputs=1)
    expected = pytest.approx(form.torch_values(SAMPLES), rel=1e-5, abs=1e-5)
    assert runtime_values(form.data, SAMPLES) == expected
    assert network_values(network, SAMPLES) == expected

    written = network_to_onnx(network, NAMES)
    onnx.checker.check_model(written, full_check=True)
    assert runtime_values(written, SAMPLES) == expected
    assert np.array_equal(read_network(written).flat(), network.flat())


def test_writing_and_reading_reach_a_fixed_point():
    rng = np.random.default_rng(1)
    layers = [
        Layer(rng.normal(size=(6, 6)), rng.normal(size=6) * [1, -0.0, 1, 1, 1, 1], activation)
        for activation in ("identity", "identity", "relu", "tanh", "sigmoid", "identity")
    ]
    network = Network(np.array([0.0, -0.0, 1e7 + 0.3, 1e-50, 0.1, -4]), tuple(layers))
    written = network_to_onnx(network, NAMES)
    assert np.array_equal(read_network(written).flat(), network.flat().astype(np.float32))
    assert network_to_onnx(read_network(written), NAMES) == written


def test_a_leading_shift_stays_out_of_the_bias():
    mean = np.full(6, 101325, np.float32)
    model = chain(ROW, ("Sub", X, mean), ("Div", X, np.float32(0.3)), ("MatMul", X, W))
    network = read_network(model.SerializeToString())
    assert np.array_equal(network.shift, mean)
    assert np.abs(network.layers[0].bias).max() < 1e-9


def external():
    model = chain(ROW, ("MatMul", X, W))
    onnx.external_data_helper.set_external_data(model.graph.initializer[0], "weights.bin")
    return model


def skip_connection():
    model = chain(ROW, ("MatMul", X, W), ("Add", X, X))
    model.graph.node[1].input[1] = "x"
    return model


def foreign_domain():
    model = chain(ROW, ("Tanh", X))
    model.graph.node[0].domain = "custom"
    return model


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (chain(ROW, ("Softmax", X), ("Elu", X)), "operator Elu, Softmax"),
        (chain(ROW, ("RandomNormalLike", X)), "deterministic=True"),
        (chain(ROW, ("Cast", X, {"to": onnx.TensorProto.INT64})), "Cast.*float32"),
        (chain(ROW, ("Dropout", X, np.float32(0.5), np.array(True))), "training mode"),
        (chain(ROW, ("BatchNormalization", X, *W[:4], {"training_mode": 1})), "training mode"),
        (chain(ROW, ("Gather", X, np.array(2), {"axis": 1})), "Gather.*1 values of 6"),
        (chain(ROW, ("Expand", X, np.array([2, 6]))), "Expand.*12 values of 6"),
        (foreign_domain(), "operator custom.Tanh"),
        (chain(ROW, ("Div", W[0], X)), "Div.*divisor"),
        (chain(ROW, ("Div", X, W[0] * 0)), "Div.*divisor"),
        (chain(ROW, ("Mul", X, X)), "Mul.*branches"),
        (skip_connection(), "Add.*branches"),
        (chain(ROW, ("Add", X, W[:, :1])), "Add.*does not fit"),
        (chain(ROW, ("Gemm", W, W, X)), "Gemm.*must be a constant"),
        (chain(ROW, ("MatMul", X, W[:5])), "MatMul.*do not fit"),
        (chain([6, 6], ("MatMul", W, X)), "mixes the rows"),
        (chain(ROW, ("Reshape", X, np.array([2, 3])), ("Transpose", X)), "reorders"),
        (chain(ROW, ("MatMul", X, W * np.nan)), "not finite"),
        (chain(ROW, ("MatMul", X, W * 1e30), ("Mul", X, np.float32(1e30))), "not finite"),
        (external(), "external data"),
        (chain(ROW, ("MatMul", X, np.ones((6, MAX_WIDTH + 1), np.float32))), "limit"),
        (chain(ROW, *[("Tanh", X)] * (MAX_LAYERS + 1)), "limit"),
        (chain(["batch", "features"], ("Tanh", X)), "fixed features"),
        (chain(["batch", 4], ("Tanh", X)), "takes 4 inputs.*a, b, c"),
        (chain(ROW, ("MatMul", X, W[:, :2])), "width 2"),
        (chain(ROW, ("Tanh", X), opset=999), "newer"),
        (chain(ROW, ("Tanh", X), opset=6), "too old"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusal_names_the_file_and_the_cause(tmp_path, model, message):
    (tmp_path / "mine.onnx").write_bytes(model.SerializeToString())
    with pytest.raises(InputError, match=f"mine.onnx: .*{message}"):
        read_network(tmp_path / "mine.onnx", NAMES, outputs=1)


def test_a_network_for_other_features_is_refused():
    written = network_to_onnx(read_network(onnx_forms()["gemm_plain"].data), NAMES)
    with pytest.raises(InputError, match="was made for"):
        read_network(written, NAMES[::-1])


def test_every_truncation_is_refused_and_no_damage_crashes():
    data = onnx_forms()["no_ops"].data
    for length in range(len(data)):
        with pytest.raises(InputError):
            read_network(data[:length])
    rng = np.random.default_rng(0)
    refused = 0
    for place in range(len(data)):
        try:
            read_network(data[:place] + rng.bytes(1) + data[place + 1 :])
        except InputError:
            refused += 1
    assert refused > len(data) / 4


def test_weights_beyond_float32_are_not_written():
    network = Network(np.zeros(1), (Layer(np.array([[1e39]]), np.zeros(1), "tanh"),))
    with pytest.raises(MetampcError, match="weight0"):
        network_to_onnx(network, ["a"])

import pickle
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from helpers import A, assert_agree, decay
from hypothesis import given, settings
from hypothesis import strategies as st

from safecascade import blocks as b
from safecascade.diagrams import Diagram, Scenario


def pair():
    return Diagram(a=b.Constant(1), c=b.Constant([1, 2]), g=b.Gain(2))


@pytest.mark.parametrize(
    "build, message",
    [
        (lambda: pair().connect("c.y", "g.u"), r"connect c\.y \(vector of 2\) to g\.u \(scalar\)"),
        (lambda: pair().connect("a.y", "g.u").connect("g.y", "g.u"), r"g\.y to g\.u: it is already fed by a\.y"),
        (lambda: pair().connect("a.Y", "g.u"), r"a\.Y to g\.u: a has no output Y: did you mean y"),
        (lambda: pair().connect("a.y", "gg.u"), r"a\.y to gg\.u: there is no block gg: did you mean g"),
        (lambda: pair().connect("a", "g.u"), "block.port"),
        (lambda: pair().simulate(1, 1), r"input g\.u \(scalar\) has no wire"),
        (lambda: pair().add(a=b.Gain(1)), "already a block a"),
        (lambda: pair().add(f=abs), "FunctionBlock"),
        (lambda: pair().expose(u="g.u").simulate(1, 1), "input u has no source"),
        (lambda: Diagram(g=b.Gain(1)).connect("g.y", "g.u").simulate(1, 1), r"algebraic loop: g\.y -> g\.y"),
        (
            lambda: Diagram(a=b.Constant(1).with_units(y="K"), g=b.Gain(1).with_units(u="m")).connect("a.y", "g.u"),
            r"scalar in K\) to g\.u \(scalar in m",
        ),
        (
            lambda: (
                Scenario("case1-safe")
                .diagram()
                .swap(controller=b.Controller(A=A, epsilon=1, c=12, grid=b.Grid("finite-difference", 40)))
            ),
            r"plant\.u \(field on 20 spectral intervals\) to controller\.u \(field on 40 finite-difference .* Resample",
        ),
    ],
)
def test_mistakes_name_both_ends(build, message):
    with pytest.raises(b.WiringError, match=message):
        build()


def test_feedthrough_is_per_port():
    both = b.FunctionBlock(inputs=["u"], outputs={"free": lambda t, x, u, p: t, "direct": lambda t, x, u, p: u.u + 1})
    loop = Diagram(both=both, g=b.Gain(3)).connect("both.free", "g.u").connect("g.y", "both.u")
    for engine in ("python", "compiled", "fmu"):
        assert loop.simulate(1, 1, engine=engine)["both.direct"].tolist() == [1, 4]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1, max_size=6))
def test_random_wiring_solves_its_linear_system_or_names_a_true_loop(feeds):
    n = len(feeds)
    loop, matrix = (
        Diagram(**{f"s{i}": b.Sum("+-") for i in range(n)}, **{f"s{n}": b.Constant(1)}),
        np.zeros((n + 1, n + 1)),
    )
    graph = nx.DiGraph()
    for i, sources in enumerate(feeds):
        for port, sign, source in zip(("u1", "u2"), (1, -1), np.minimum(sources, n), strict=True):
            loop.connect(f"s{source}.y", f"s{i}.{port}")
            matrix[i, source] += sign
            graph.add_edge(f"s{source}.y", f"s{i}.y")
    if np.linalg.matrix_rank(np.eye(n + 1) - matrix) == n + 1:
        result = loop.simulate(1, 1)
        expected = np.linalg.solve(np.eye(n + 1) - matrix, np.eye(n + 1)[n])
        assert [result[f"s{i}.y"][0] for i in range(n + 1)] == pytest.approx(expected)
    else:
        with pytest.raises(b.WiringError) as refusal:
            loop.simulate(1, 1)
        assert nx.is_path(graph, str(refusal.value).split("algebraic loop: ")[1].split(". ")[0].split(" -> "))


def test_a_diagram_is_a_block_with_its_own_parameters_and_ties():
    inner = Diagram(first=b.Gain(2), second=b.Gain(2)).connect("first.y", "second.u").tie("first.k", "second.k")
    inner.expose(u="first.u", y="second.y")
    loop = Diagram(source=decay(), square=Diagram(core=inner).expose(u="core.u", y="core.y")).connect(
        "source.y", "square.u"
    )
    inner.add(later=b.Gain(1))
    result = loop.with_parameters({"square.core.first.k": 3}).simulate(1, 0.01)
    np.testing.assert_allclose(result["square.y"], 9 * np.exp(-result.time), rtol=1e-9)
    assert loop.simulate(1, 1)["square.core.first.y"][0] == 2


def test_swap_gives_a_new_diagram_and_rewires_by_name():
    adaptive = Scenario("case1-unsafe", {"simulation.stop": 1}).diagram()
    frozen = adaptive.swap(identifier=b.FixedEstimate(lam=8, b=7))
    assert frozen.simulate(1, 1e-3).summary["b_hat"] == 7
    assert_agree(frozen.swap(identifier=adaptive["identifier"]).simulate(1, 1e-3), adaptive.simulate(1, 1e-3), 0)
    with pytest.raises(b.WiringError, match="identifier has no output"):
        adaptive.swap(identifier=b.Constant(1))


def test_ties_follow_until_a_follower_is_set():
    nominal = Scenario("case1-safe", {"identifier.enabled": False}).diagram()
    assert nominal.with_parameters({"plant.b": 6}).parameters["identifier.b"] == 6
    assert nominal.with_parameters({"identifier.b": 4}).with_parameters({"plant.b": 6}).parameters["identifier.b"] == 4
    with pytest.raises(b.InputError, match=r"plant\.b must be positive"):
        nominal.with_parameters({"plant.b": 0})


def test_diagrams_pickle_and_rerun():
    loop = Scenario("case2-unsafe").diagram()
    first = loop.simulate(0.6, 1e-3)
    assert_agree(pickle.loads(pickle.dumps(loop)).simulate(0.6, 1e-3), first, 0)


def test_graph_and_drawings(tmp_path):
    loop = Scenario("case1-safe").diagram()
    assert set(loop.graph.successors("plant")) == {"barrier", "identifier", "controller"}
    assert loop.graph["controller"]["plant"]["U"]["source"] == "U"
    assert loop.to_dot().count(" -> ") == loop.graph.number_of_edges() == 13
    assert loop.draw(tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.fromstring(loop._repr_svg_()).tag.endswith("svg")
    assert "lambda_hat" in loop.draw(tmp_path / "a.svg").read_text(encoding="utf-8")

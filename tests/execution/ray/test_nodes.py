"""Waiting for nodes, on a clock and a list of nodes that the test sets. tests/system/ has the real autoscaler."""

from types import SimpleNamespace

import pytest

from grsm_dist import GrsmError
from grsm_dist.execution.ray import nodes
from grsm_dist.spec.simulator import SimulatorSettings

SETTINGS = SimulatorSettings(function="sim.py:simulate", cpus=2)


@pytest.fixture
def world(monkeypatch):
    world = SimpleNamespace(now=0, cpus=[], grows=False, told=[])
    monkeypatch.delenv("GRSM_NODE_WAIT", raising=False)
    monkeypatch.setattr(nodes, "time", SimpleNamespace(monotonic=lambda: world.now))
    monkeypatch.setattr(nodes, "has_autoscaler", lambda: world.grows)
    monkeypatch.setattr("ray.nodes", lambda: [{"Alive": True, "Resources": {"CPU": cpus}} for cpus in world.cpus])
    return world


def test_a_fixed_cluster_that_loses_its_nodes_gets_the_whole_wait_each_time(world):
    world.cpus = [5, 1]
    watched = nodes.Nodes(SETTINGS, False, world.told.append)
    for world.now, world.cpus, room in [(10, [1], 0), (1800, [1], 0), (1805, [4], 2), (1900, [], 0), (3690, [], 0)]:
        watched.watch()
        assert watched.room == room
    assert len(world.told) == 2
    world.now = 3700
    with pytest.raises(GrsmError, match=r"in 1800 s no node has come.*add such a node, and resume"):
        watched.watch()


def test_a_new_cluster_is_refused_as_soon_as_it_says_that_it_is_fixed(world):
    world.cpus, world.grows = [1], None
    watched = nodes.Nodes(SETTINGS, False, world.told.append)
    world.now, world.grows = 5, False
    with pytest.raises(GrsmError, match=r"^no node can hold one run"):
        watched.watch()


@pytest.mark.parametrize("text", ["soon", "-1", "nan"])
def test_a_wait_that_is_no_time_is_refused(world, monkeypatch, text):
    monkeypatch.setenv("GRSM_NODE_WAIT", text)
    with pytest.raises(GrsmError, match="GRSM_NODE_WAIT must be a number of seconds"):
        nodes.Nodes(SETTINGS, False, world.told.append)

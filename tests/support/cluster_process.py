"""A real Ray cluster on loopback, which takes orders on standard input and ends when that closes."""

import os
import signal
import sys

from ray.cluster_utils import Cluster

from grsm_dist.execution.ray.internals import choosing_ports


def add_node(**options):
    with choosing_ports():
        # Unless this port is named, Ray forgets the one chosen for it, and gives the node's agent only 15 s to start.
        return cluster.add_node(num_cpus=1, object_store_memory=10**8, dashboard_agent_listen_port=0, **options)


signal.signal(signal.SIGTERM, lambda *_: sys.exit())
answers = os.fdopen(os.dup(1), "w", buffering=1)
os.dup2(2, 1)
cluster = Cluster()
try:
    add_node(include_dashboard=False)
    nodes = [add_node()]
    print(cluster.address, file=answers)
    for order in sys.stdin:
        if order.strip() == "add":
            nodes.append(add_node())
        else:
            cluster.remove_node(nodes.pop(0), allow_graceful=False)
        print("done", file=answers)
finally:
    cluster.shutdown()

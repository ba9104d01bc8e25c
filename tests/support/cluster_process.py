"""A real Ray cluster on loopback, which takes orders on standard input and ends when that closes."""

import os
import signal
import sys

from ray.cluster_utils import Cluster

signal.signal(signal.SIGTERM, lambda *_: sys.exit())
answers = os.fdopen(os.dup(1), "w", buffering=1)
os.dup2(2, 1)
head = {"num_cpus": 1, "include_dashboard": False, "object_store_memory": 10**8}
cluster = Cluster(initialize_head=True, head_node_args=head)
try:
    nodes = [cluster.add_node(num_cpus=1, object_store_memory=10**8)]
    print(cluster.address, file=answers)
    for order in sys.stdin:
        if order.strip() == "add":
            nodes.append(cluster.add_node(num_cpus=1, object_store_memory=10**8))
        else:
            cluster.remove_node(nodes.pop(0), allow_graceful=False)
        print("done", file=answers)
finally:
    cluster.shutdown()

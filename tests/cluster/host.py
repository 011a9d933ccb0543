"""Hosts a real cluster, a head and worker nodes, for as long as its standard input stays open."""

import json
import os
import sys

from ray.cluster_utils import Cluster

replies = os.fdopen(os.dup(1), "w")
os.dup2(2, 1)
head = {"num_cpus": 0, "include_dashboard": True, "dashboard_port": 0, "dashboard_agent_listen_port": 0}
cluster = Cluster(initialize_head=True, head_node_args={**head, "resources": {"TPU": 0}})
try:
    print(json.dumps({"address": cluster.address, "url": f"http://{cluster.webui_url}"}), file=replies, flush=True)
    for line in sys.stdin:
        if line.strip() == "add":
            cluster.add_node(num_cpus=1, resources={"TPU": 0})
        else:
            cluster.remove_node(next(iter(cluster.worker_nodes)), allow_graceful=False)
        print("{}", file=replies, flush=True)
finally:
    cluster.shutdown()

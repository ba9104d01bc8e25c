"""Supervision: a simulator lives in a process of its own, and nothing that it starts outlives the study.

Theory of operation
-------------------
Three processes take part::

    owner (a Ray worker, or the driver)  --lifeline-->  supervisor  --parent of-->  child (the simulator)
      `-------------------------- runs and results, on a socket --------------------------'

The *child* loads the simulator once and makes one run at a time. Since it does nothing else, a crash or a hang is
pinned on the run that caused it, and the owner just starts another child.

The *owner* cannot be trusted to clear up, since it may get `kill -9`. So it holds one end of a socket, the lifeline,
and the kernel closes that however the owner dies. The *supervisor* waits on the other end, and then kills the child's
whole tree and removes the runs' folders. It forks twice and leaves the session, because Ray kills a worker's own
children, and a terminal signals a whole group. It is a subreaper, so that a grandchild which has left the child's
process group still falls to it. Should the supervisor itself be killed, the kernel kills the child.

A timeout is the same ending, asked for by a byte on the lifeline.
"""

"""What a job's driver and whatever starts it say to each other. The exit codes are those of sysexits.h."""

STORE_AWAY = 75
"""The study had begun, and its storage stayed away."""
STORE_UNREACHED = 69
"""The storage did not answer in the first place. Unless this job has reached it before, that is probably a mistake."""

REQUEUES = "GRSM_REQUEUES"
"""This variable says how often the driver starts itself again, on a cluster with no queue to go back to."""
OWN_JOB = "GRSM_OWN_JOB"
"""This variable holds the id of the job whose driver this process is."""

"""`make chaos`: seeded random faults against one long study, on a Ray of several nodes."""

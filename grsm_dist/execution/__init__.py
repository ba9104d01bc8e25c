"""How a simulator is called, and where."""

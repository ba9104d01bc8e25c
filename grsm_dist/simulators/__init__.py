"""How one run is made: a function is called or a command is run, and its outputs are read."""

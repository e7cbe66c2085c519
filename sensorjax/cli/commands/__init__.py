"""What the commands do. `catalogue` names the module whose `run` starts each."""

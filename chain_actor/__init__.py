"""Running one chain: its Ray actor, its checkpoints and draws, and the store that holds them."""

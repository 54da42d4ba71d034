"""Job files, and what the core must know about the skill of each step."""

"""Where an arm's tool is for given joints, and the reverse."""

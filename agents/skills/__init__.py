"""What a job's steps do, each a generator of primitives."""

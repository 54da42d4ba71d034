"""Several arms on one part: `carry`, and supporting a part for another arm."""

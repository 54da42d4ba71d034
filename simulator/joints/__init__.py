"""Models of what joins parts: threads, bayonets, press fits, crimps and welds."""

"""Models of what joins parts together: threads, bayonets, press fits, crimps and welded seams."""

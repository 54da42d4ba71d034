"""Skills that press on a surface under hybrid position and force control."""

"""A checked job as data, and the Petri net that it compiles to."""

"""How an arm keeps in step with its partners and with feeders."""

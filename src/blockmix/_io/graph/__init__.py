"""Files of graphical models: UAI and BIF, evidence, and marginals."""

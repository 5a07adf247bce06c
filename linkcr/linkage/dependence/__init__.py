"""How the fields depend on each other among different people."""

"""How equilibria and oscillations depend on parameters."""

"""Long-run risk: parameter sets against years of weather, after chapter 1 of Neumann (2007)."""

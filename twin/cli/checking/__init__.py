"""How a plant file, its archives and a broker's messages would be understood."""

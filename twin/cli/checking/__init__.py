"""The findings of ``twin check``: how a plant file, its archives and a broker's messages would be read."""

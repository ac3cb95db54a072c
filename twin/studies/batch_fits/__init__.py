"""Fitting kinetic models to batch experiments from the laboratory bench."""

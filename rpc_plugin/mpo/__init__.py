"""Evolve an operator as a matrix product, and say how far its truncation may mislead."""

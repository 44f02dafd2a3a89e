"""The classical signs of chaos: conserved charges and return times, and the classes of gates."""

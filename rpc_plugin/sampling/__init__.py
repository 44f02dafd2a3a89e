"""For any quantity: numbered samples in, and a mean with an honest error out."""

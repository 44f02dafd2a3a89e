"""Push batches of configurations through a circuit. All compiled code lives here."""

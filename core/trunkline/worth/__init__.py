"""What more demand costs, and what each binding limit is worth."""

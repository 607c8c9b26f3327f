"""What the data chooses: turning points, penalties and pairs."""

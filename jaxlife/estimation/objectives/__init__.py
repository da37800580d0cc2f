"""What a fit maximises. Private."""

"""What the end of a climb says about the objective. Private."""

"""Where climbs start, which of them go on, and which one wins. Private."""

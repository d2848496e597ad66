"""The drift watch: martingales on each series' errors, and on the fleet's."""

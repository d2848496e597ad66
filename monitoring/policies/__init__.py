"""Rules for when to recalibrate, select or retrain."""

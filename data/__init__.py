"""Reading, validating and storing data, and the arrays the models see."""

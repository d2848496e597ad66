"""Joint sample paths, and the totals over series and days that they give."""

"""What a commit owes to the world outside the database, and its delivery."""

"""Public holidays, events, and how they bend the week."""

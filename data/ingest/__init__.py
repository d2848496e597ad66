"""From a table that was read to the store: validate it, keep the good rows and set the bad ones aside."""

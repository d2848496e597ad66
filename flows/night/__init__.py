"""One night: its steps, the state that it carries on, its outcome, and the first fit."""

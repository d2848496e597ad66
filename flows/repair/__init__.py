"""From a request to a trial, a promotion or a rollback."""

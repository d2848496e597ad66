"""The morning view: one self-contained HTML page."""

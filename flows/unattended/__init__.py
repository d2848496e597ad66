"""Runs that nobody watches: telling people when one fails or dies, and making up a missed night."""

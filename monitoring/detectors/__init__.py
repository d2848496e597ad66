"""Martingales that bet against the p-values of a fleet being uniform."""

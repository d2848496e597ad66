"""Drift detectors: test martingales, whose capital grows when a stream's p-values stop being uniform."""

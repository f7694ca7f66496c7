"""Compares the analyzer's verdicts with what small C programs do under the sanitizers."""

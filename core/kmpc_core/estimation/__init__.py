"""Estimates the converter's own parameters from recordings, with their uncertainties."""

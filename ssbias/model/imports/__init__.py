"""Assessments as other programs saved them, turned into a stock and options."""

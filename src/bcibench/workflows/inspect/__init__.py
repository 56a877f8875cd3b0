"""Showing what a file, a folder or a dataset holds, and proposing how to run it."""

"""Reads studies and tables into checked values, and writes them out again."""

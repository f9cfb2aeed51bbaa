"""Adapters for Ipopt, SCIP and HiGHS."""

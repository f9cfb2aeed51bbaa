"""The JSON files of pandapipes."""

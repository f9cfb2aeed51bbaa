"""The strategies hierarchical and integrated, which decide what to build."""

"""The figures of a report, as Plotly's plain data."""

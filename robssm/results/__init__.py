"""What a fit gives its user: tables, diagnostics, plots, the report and saved files."""

"""The web page: static files only, served at `/` and under `/workbench/`."""

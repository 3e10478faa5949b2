"""The sections of docs/results.md. Each measures, and yields its text and tables."""

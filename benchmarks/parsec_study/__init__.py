"""The study of PARSEC in docs/explanations/results.md: its parts, its tables and its chart."""

"""The study of PARSEC in docs/explanations/parsec.md: its parts, its tables and its chart."""

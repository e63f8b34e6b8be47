"""What the formats are built from: a trace's bytes, records, and the native files."""

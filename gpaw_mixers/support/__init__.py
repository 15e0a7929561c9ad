"""Settings, files, tables and figures."""

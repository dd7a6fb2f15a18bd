"""The `ems` command: thin commands, each imported only when it runs."""

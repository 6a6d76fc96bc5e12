"""The reader of LP files: `sections` splits a file, `tokens` and `grammar` parse it, `reader` builds it."""

"""One cloud from logs or bags. The name differs from `bagbridge.export`, which it would shadow."""

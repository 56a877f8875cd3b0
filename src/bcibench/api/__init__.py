"""The functions that `import bcibench` offers. Each checks its arguments and calls one workflow."""

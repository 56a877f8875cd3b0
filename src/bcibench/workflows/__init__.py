"""What each command does: plain arguments in, a Result out. Nothing here prints a result."""

"""What `moabb_sets.Moabb` has to know about MOABB 1.7.2, and to mend in it."""

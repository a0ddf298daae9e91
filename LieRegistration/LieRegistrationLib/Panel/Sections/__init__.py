"""One `Section` for each part of the form. They import neither the panel nor each other."""

"""Starting MPI and PETSc, their options, and failing together."""

"""The discretisation in space, as formulas. `description` puts the terms together; nothing here needs PETSc."""

"""Turn recorded formulas into machine code for one row of cells."""

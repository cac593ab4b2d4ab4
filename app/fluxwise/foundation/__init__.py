"""What every other layer may use: errors, the stored format's version, and Butcher tableaux."""

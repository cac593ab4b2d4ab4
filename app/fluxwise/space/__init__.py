"""The grid on a DMDA, ghost exchange and boundaries: the flux divergence D(u)."""

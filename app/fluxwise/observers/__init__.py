"""What is read off a running simulation on request: fields, integrals, probes and the forces on walls."""

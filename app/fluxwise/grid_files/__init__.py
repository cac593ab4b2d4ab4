"""The nodes of a grid from a Plot3D, .npy or HDF5 file, read in parts so that no rank holds them all."""

from .node_file import NodeFile, open_nodes

__all__ = ["NodeFile", "open_nodes"]

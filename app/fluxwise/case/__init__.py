"""TOML and overrides become one validated, frozen value. No PETSc is needed, so mistakes show at once."""

from .model import Case, CaseSource, build_case, case_layers, load_case

__all__ = ["Case", "CaseSource", "build_case", "case_layers", "load_case"]

"""Operators' files, which pypowsybl parses: UCTE-DEF, CGMES, PSS/E and XIIDM."""

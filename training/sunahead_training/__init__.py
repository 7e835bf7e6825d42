"""Training and scoring on a workstation. The modules of this package are internal."""

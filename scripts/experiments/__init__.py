"""The steps of `make experiments`. rules.mk says which step makes which file."""

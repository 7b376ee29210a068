"""The compiled kernels: sources in cython_ext/, C interfaces (.pxd) and stubs (.pyi) here."""

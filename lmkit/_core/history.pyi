# This module has only the C interface of history.pxd.

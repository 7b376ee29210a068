"""What a command needs before it imports NumPy: the compiled limits, and the handlers of signals."""
from libc.signal cimport SIGHUP, SIGINT, SIGTERM

from lmkit._core cimport types

import os

include "process/limits.pxi"
include "process/stopping.pxi"

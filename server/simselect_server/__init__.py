"""The simselect service. Nothing here is a public interface: import `simselect`."""

import logging

# An embedded study's caller learns of problems through errors and warnings, not this log.
logging.getLogger("simselect.server").addHandler(logging.NullHandler())

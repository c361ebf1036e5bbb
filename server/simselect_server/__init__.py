"""The simselect service. Nothing here is a public interface: import `simselect`."""

import logging

# Embedded, the caller hears of all this through errors and the result's warnings.
logging.getLogger("simselect.server").addHandler(logging.NullHandler())
